from parfv.cli.main import main

raise SystemExit(main())
