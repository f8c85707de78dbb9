from bbuq.cli import main

raise SystemExit(main())
