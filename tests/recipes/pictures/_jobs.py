"""Run each job's page on the real files, once, so that its pictures are what its lines draw."""

from functools import cache

from tests.helpers import jobs


@cache
def variables(job):
    return jobs.run_to_plots(job, getattr(jobs, f"{job}_files"))
