"""A real `flowsoft run` on a short cycle, under one seeded fault after another. See docs/reliability.md."""
