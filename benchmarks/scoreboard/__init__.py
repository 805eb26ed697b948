"""The scoreboard: it plays stories to the monitor, judges its events, and shows what a change has won and lost.

A story is one simulated run with known causes. Each suite of stories is one module, whose docstring has its rules:
`play`, `breadth` and `sequels` run on the project's own `plant`, and `recordings`, `trials`, `installations` and
`shifts` on runs of ANDES. To add a suite, subclass `story.Story` and list it in `suites`.
"""
