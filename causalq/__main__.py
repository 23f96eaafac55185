from causalq.cli.main import main

main()
