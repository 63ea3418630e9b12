from escc_experiments.cli import main

main()
