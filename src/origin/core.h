#pragma once

#include <functional>
#include <memory>

#include "nearfs/origin/origin.h"
#include "origin/changer.h"
#include "origin/delegations.h"
#include "origin/site_flushes.h"
#include "origin/space.h"

namespace nearfs::origin {

// The origin's state, which the handlers of messages share. Used only from the event executor.
struct Core {
  Core(const Origin::Options& given, Origin::Environment surroundings,
       std::unique_ptr<Catalog> opened_catalog, std::unique_ptr<Tree> opened_tree);

  // Runs `event` on the event executor, and then all that it has made possible.
  void Post(Task event);
  void PostAfter(Duration delay, Task event);
  // Serves all that nothing stands in the way of. Each event ends with this.
  void ServeWaiters();

  const Origin::Options options;
  const Origin::Environment environment;
  Clock& clock;
  const std::unique_ptr<Catalog> catalog;
  const std::unique_ptr<Tree> tree;
  const wire::Limits limits;
  Parking parking;
  Changer changer;
  DelegationTable table;
  LockTable locks;
  Sessions sessions;
  Permits permits;
  Turns turns;
  Watcher watcher;
  Space space;
  Delegations delegations;
  SiteFlushes flushes{*catalog, sessions, table, clock};

 private:
  void Run(Task& event);
  void Flush();

  bool flush_posted_ = false;
  bool failed_ = false;
};

}  // namespace nearfs::origin
