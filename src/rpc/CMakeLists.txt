nearfs_proto(service GRPC IMPORTS wire)
nearfs_proto(admin IMPORTS report wire)
nearfs_part(rpc
  SOURCES address.cc admin_call.cc admin_server.cc authority.cc compression.cc credentials.cc
          crypto.cc dialer.cc join.cc join_limiter.cc key_file.cc local_socket.cc renewer.cc
          server.cc token.cc transport.cc
  PUBLIC nearfs_admin_proto nearfs_model nearfs_origin
  PRIVATE nearfs_service_proto OpenSSL::Crypto PkgConfig::libzstd)
