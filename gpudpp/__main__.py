from gpudpp._cli.main import main

raise SystemExit(main())
