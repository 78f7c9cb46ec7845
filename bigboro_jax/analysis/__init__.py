"""What follows from the runs of a sweep: fitted laws, comparisons, reports and costs."""
