from cvxsched.cli.main import main

main()
