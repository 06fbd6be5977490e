from fpaap.cli import main

main()
