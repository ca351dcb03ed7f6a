"""Speed and memory of ssmjax beside its peers. Run ``python -m benchmarks`` on a quiet machine."""
