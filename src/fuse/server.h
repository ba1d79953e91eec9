#pragma once

#include <functional>

#include "fuse/cached_acls.h"
#include "fuse/invalidator.h"
#include "fuse/libfuse.h"
#include "fuse/requests.h"
#include "fuse/sub_leases.h"
#include "fuse/truncations.h"
#include "nearfs/cache/file_system.h"

namespace nearfs::fuse {

// What the handlers of requests work with. It is the user data of the session.
struct Server {
  cache::FileSystem* files = nullptr;
  Executor* timers = nullptr;
  Requests* requests = nullptr;
  SubLeases* leases = nullptr;
  Listers* listers = nullptr;
  Invalidator* invalidator = nullptr;
  Truncations* truncations = nullptr;
  CachedAcls* acls = nullptr;
  std::function<void()> on_init;
};

inline Server& ServerOf(fuse_req_t request) {
  return *static_cast<Server*>(fuse_req_userdata(request));
}

// The handlers only translate: a request into a call, and its reply into an answer.
void AddNameHandlers(fuse_lowlevel_ops& handlers);
void AddFileHandlers(fuse_lowlevel_ops& handlers);
void AddXattrHandlers(fuse_lowlevel_ops& handlers);

}  // namespace nearfs::fuse
