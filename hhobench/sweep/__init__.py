"""Parameter sweeps: `config` turns a pipeline into cases, `driver` submits their tasks, `worker` runs each."""
