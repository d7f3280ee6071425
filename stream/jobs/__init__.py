"""One module for each shipped job, named by its `findings`, with a `JOB` in it."""
