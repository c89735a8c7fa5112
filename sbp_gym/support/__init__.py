"""General-purpose code that every other package may use. It has no model of jobs or servers.

The simulator's inner loops are *kernels*: functions that numba compiles. A kernel keeps its state
in NamedTuples of numpy arrays, and its scalars in *records*, which are array items with named
fields. To read any kernel, start with ``jit`` and ``arrays``. ``rng`` gives kernels random numbers.

- ``errors`` and ``files`` check users' input, and write files safely.
- ``wording``, ``terminal``, ``progress``, ``tables`` and ``plots`` present results.
- ``layers`` has the layers of small neural networks in numpy, and ``jit.dense`` has them compiled.
- ``isolation`` calls users' code in a process that can be stopped, and ``users_code`` says which
  code is theirs.
- ``forks`` keeps Polars safe after a fork, and ``moved`` keeps old pickles loadable.
"""
