"""Each public function of these modules is a kind of fault. It returns when the cause is gone.

It takes a `Scene`. One that is marked `restarts` ends the process and starts another.
"""

import inspect

from benchmarks.soak.faults import host, instruments, link, write_back

KINDS = {
    name: function
    for module in (link, instruments, write_back, host)
    for name, function in vars(module).items()
    if inspect.iscoroutinefunction(function) and function.__module__ == module.__name__ and name[0] != "_"
}
