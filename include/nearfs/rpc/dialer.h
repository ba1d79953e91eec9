#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "nearfs/base/result.h"
#include "nearfs/model/link.h"
#include "nearfs/rpc/address.h"
#include "nearfs/rpc/credentials.h"

namespace nearfs::rpc {

// The cache's end of the link: keeps one connection open, to whichever address answers, and dials
// again for ever. Thread-safe. A process must not fork once it has started one.
class Dialer {
 public:
  // `addresses` must not be empty. `endpoint` must outlive the dialer.
  static std::unique_ptr<Dialer> Start(std::vector<Address> addresses, Credentials credentials,
                                       CacheEndpoint& endpoint);

  // Closes the connection without waiting for the network. The endpoint has then had its last call.
  virtual ~Dialer() = default;

  // Why no address could be reached, if none has been since. EACCES means that each turned this
  // cache away or is not its origin, and kPeerRemoved that its origin has removed it.
  virtual std::optional<Error> Failure() const = 0;

  // For later connections. One that is open stays.
  virtual void SetCredentials(Credentials credentials) = 0;
};

}  // namespace nearfs::rpc
