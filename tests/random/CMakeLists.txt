loopcast_add_tests(random loopcast_runtime loopcast_reference RANKS 2 3 4)
