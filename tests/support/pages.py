"""What a nurse does on the board's page."""

from playwright.sync_api import expect


def card(page, bed):
    return page.locator("article").filter(has=page.get_by_role("link", name=bed, exact=True))


def tile(within, label):
    """Return the part of a card that has one number, with its label and its age."""
    return within.locator("dl > div").filter(has=within.page.get_by_text(label, exact=True))


def shown(within, label):
    return tile(within, label).locator(".value span")


def confirm(page, verb, by="Kim"):
    dialog = page.get_by_role("dialog")
    dialog.get_by_label("Your name").fill(by)
    dialog.get_by_role("button", name=verb, exact=True).click()
    expect(dialog).to_be_hidden(timeout=30_000)
