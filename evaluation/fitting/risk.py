"""Fits `hypotension_risk` and the warning's thresholds on real patients, and writes the profile that is shipped.

Run it as `python -m evaluation.fitting.risk`. The held-out third of the recordings is never read.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from evaluation.fitting import FITTED_FILE
from evaluation.support.recordings import FOLDER
from evaluation.support.split import is_held_out
from wardflow.models.inputs import SECOND_US
from wardflow.models.measurements import LINE_PRESSURES
from wardflow.models.numbers.line import LineFilter
from wardflow.models.prediction.risk_fitting import Stay, fit_profile

PROFILE_FILE = FITTED_FILE.with_name("risk_profile.json")
LINE_COLUMNS = ("ABPSys", "ABPDias", "ABPMean")
CREDIT = (
    "{lines} intensive care patients with an arterial line, from the PhysioNet/Computing in Cardiology Challenge 2009 "
    "(Moody and Lehman; MIMIC-II; ODC-By 1.0), and {cuffs} with a cuff, from the eICU Collaborative Research Database "
    "Demo (Pollard et al. 2018; ODbL 1.0)"
)


def training_files(folder: str) -> list[Path]:
    """Return the recordings of a data set that may be used to design and fit."""
    return [path for path in sorted((FOLDER / folder).glob("*.csv*")) if not is_held_out(path)]


def read_table(path: Path) -> pd.DataFrame:
    """Read a recording's numbers, without those of a line that a monitor would pass over as a flush or a zeroing."""
    table = pd.read_csv(path, index_col="time_s").astype(float)
    table = table.where(table != 0).reindex(columns=[*LINE_COLUMNS, "HR", "NBPMean"])
    names = [each.name for each in LINE_PRESSURES]
    line = LineFilter()
    accepted = []
    for time_s, row in zip(table.index.tolist(), table[list(LINE_COLUMNS)].to_numpy().tolist(), strict=True):
        given = {name: value for name, value in zip(names, row, strict=True) if value == value}
        real = line.real_pressures(time_s * SECOND_US, given)
        accepted.append([real.get(name, np.nan) for name in names])
    table[list(LINE_COLUMNS)] = accepted
    return table


def stay_of(table: pd.DataFrame) -> Stay:
    times_s = table.index.to_numpy(dtype=float)
    return Stay(times_s, table["ABPMean"].to_numpy(), times_s, table["NBPMean"].to_numpy())


def main() -> None:
    lines = training_files("icu-trends")
    cuffs = training_files("icu-cuffs")
    if not (lines and cuffs):
        raise SystemExit(f"The recordings icu-trends and icu-cuffs are not in {FOLDER}")
    stays = [stay_of(read_table(path)) for path in (*lines, *cuffs)]
    fit_profile(stays, fitted_on=CREDIT.format(lines=len(lines), cuffs=len(cuffs))).save(PROFILE_FILE)
    print(f"Wrote {PROFILE_FILE}")


if __name__ == "__main__":
    main()
