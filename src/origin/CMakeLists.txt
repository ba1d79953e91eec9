nearfs_proto(origin_state IMPORTS wire)
nearfs_proto(peers)
nearfs_part(origin
  SOURCES admin.cc catalog.cc change_plan.cc changer.cc content.cc contention.cc core.cc
          delegation_table.cc delegations.cc flusher.cc gate.cc handle_acquire.cc handle_change.cc
          handle_fetch.cc handle_list.cc handle_lock.cc handle_session.cc housekeeper.cc inbox.cc
          limits.cc lock_table.cc origin.cc parking.cc passing.cc peers.cc permits.cc real_file.cc
          receiver.cc replay.cc sessions.cc site_flushes.cc space.cc tree.cc turns.cc watcher.cc
  PUBLIC nearfs_model nearfs_origin_state_proto nearfs_peers_proto absl::inlined_vector)
