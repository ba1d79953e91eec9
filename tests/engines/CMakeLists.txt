nearfs_test(engines SOURCES cache_parts_test.cc delegation_table_test.cc locks_test.cc
            origin_rig.cc throttle_test.cc untrusted_peer_test.cc
            LIBRARIES nearfs_cache nearfs_origin)
