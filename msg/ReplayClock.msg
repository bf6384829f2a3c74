# How far a replay has come. By it the nodes tell a slow or paused replay from data that is held up.

GpsTime time
float64 rate  # times real time. 0: the replay waits for each result
