nearfs_proto(cache_state IMPORTS wire)
nearfs_part(cache
  SOURCES acquirer.cc attachment.cc authority.cc cache.cc call.cc committer.cc directory.cc
          fetcher.cc folder.cc grants.cc housekeeper.cc kernel_caches.cc labels.cc listings.cc
          lock_ops.cc look_ops.cc name_ops.cc nodes.cc open_ops.cc pending.cc recalls.cc salvage.cc
          session.cc shipment.cc status.cc waiting_room.cc write_back.cc write_ops.cc
  PUBLIC nearfs_model nearfs_store absl::any_invocable
  PRIVATE nearfs_cache_state_proto)
