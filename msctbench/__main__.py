"""`python -m msctbench`."""

from msctbench.cli import main

raise SystemExit(main())
