nearfs_test(sim
  SOURCES guarded_workloads.cc history.cc monitor.cc run.cc shared_workloads.cc sim_test.cc site.cc
          tree_workload.cc wire.cc world.cc
  LIBRARIES nearfs_cache nearfs_origin nearfs_sim_disk)
