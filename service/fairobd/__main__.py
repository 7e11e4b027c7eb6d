from fairobd.cli import main

main()
