from feederflex.cli import main

main()
