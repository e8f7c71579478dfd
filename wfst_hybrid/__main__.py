from wfst_hybrid.cli import main

main()
