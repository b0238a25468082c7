nrs_add_library(nrs
  src/c_api.cpp
  src/classes.cpp
  src/cost_filter.cpp
  src/device.cpp
  src/estimator.cpp
  src/fcfs.cpp
  src/frr.cpp
  src/greedy.cpp
  src/learner.cpp
  src/ledger.cpp
  src/registry.cpp
  src/scheduler.cpp
  src/throttle.cpp
  src/timeslice.cpp
  src/waits.cpp
  src/window.cpp)
set_target_properties(nrs_nrs PROPERTIES OUTPUT_NAME nrs)
target_link_libraries(nrs_nrs PRIVATE Boost::headers fmt::fmt)
