from wardflow.cli import main

main()
