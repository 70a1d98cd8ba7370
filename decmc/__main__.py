from decmc.cli.main import main

main()
