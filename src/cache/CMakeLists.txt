nearfs_proto(cache_state IMPORTS wire)
nearfs_part(cache
  SOURCES acquirer.cc attachment.cc attribute_ops.cc authority.cc cache.cc call.cc cancel.cc
          committer.cc directory.cc enact.cc fetcher.cc file_change.cc folder.cc grants.cc
          hole_ops.cc housekeeper.cc kernel_caches.cc labels.cc list_ops.cc listings.cc
          local_names.cc lock_ops.cc look_ops.cc name_change.cc name_log.cc name_ops.cc
          name_shipper.cc nodes.cc open_ops.cc pending.cc pins.cc recalls.cc recovery.cc salvage.cc
          scout.cc sectors.cc session.cc shipment.cc squash.cc status.cc stretch.cc waiting_room.cc
          write_back.cc write_ops.cc xattr_ops.cc
  PUBLIC nearfs_model nearfs_store absl::any_invocable
  PRIVATE nearfs_cache_state_proto)
