from jtbf_cli.app import main

main()
