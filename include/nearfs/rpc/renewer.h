#pragma once

#include <functional>
#include <vector>

#include "nearfs/base/thread_pool.h"
#include "nearfs/rpc/address.h"
#include "nearfs/rpc/credentials.h"

namespace nearfs::rpc {

// Gets a cache a new certificate once its present one is a month old, or has expired, and keeps
// trying until the origin answers. Destruction waits for an attempt that is under way.
class Renewer {
 public:
  // Gets the new credentials, on the renewer's thread. If it fails they are asked for again.
  using Handler = std::function<Status(const Credentials&)>;

  Renewer(std::vector<Address> origins, Credentials credentials, Handler handler);

 private:
  void Review();
  Status Renew();

  const std::vector<Address> origins_;
  const Handler handler_;
  Credentials credentials_;
  Duration pause_;  // After the next failure.
  ThreadPool thread_{"rpc-renew", 1};
};

}  // namespace nearfs::rpc
