"""Self-contained HTML pages. `page` and `charts` are the parts; `backtest_page` is the backtest's report."""
