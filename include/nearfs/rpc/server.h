#pragma once

#include <cstdint>
#include <memory>

#include "nearfs/base/result.h"
#include "nearfs/model/link.h"
#include "nearfs/origin/peers.h"
#include "nearfs/rpc/address.h"
#include "nearfs/rpc/authority.h"

namespace nearfs::rpc {

// The origin's end of the link: lets invited caches join, and connects joined ones to the engine.
// A process must not fork once it has started one.
class Server {
 public:
  // Of one peer. A cache has one, and those that broke unnoticed in the last half minute.
  static constexpr int kMaxConnectionsPerPeer = 16;

  // All must outlive the server.
  struct Environment {
    const Authority& authority;
    origin::Peers& peers;
    OriginEndpoint& endpoint;
  };

  // Port 0 means any that is free.
  static Result<std::unique_ptr<Server>> Start(const Address& address, Environment environment);

  // Closes all connections. The endpoint has then had its last call.
  virtual ~Server() = default;

  virtual uint16_t port() const = 0;
};

}  // namespace nearfs::rpc
