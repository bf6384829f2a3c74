# Each monitored fault, with the solution that is free of it. The first entry is the fault-free case.
# Vectors take three values for each hypothesis, and matrices nine, row by row.

string[] label                          # what is faulty, such as "G05 C21" or "E"
float64[] probability
float64[] separation_enu_m              # that solution less the estimate
float64[] covariance_enu_m2             # of that solution's error
float64[] separation_covariance_enu_m2  # with no fault
float64[] bias_enu_m                    # largest nominal bias along each axis
float64 unmonitored_probability         # of all the faults that are not listed
