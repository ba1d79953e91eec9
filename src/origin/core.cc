#include "origin/core.h"

#include <utility>

#include "origin/limits.h"

namespace nearfs::origin {

Core::Core(const Origin::Options& given, Origin::Environment surroundings,
           std::unique_ptr<Catalog> opened_catalog, std::unique_ptr<Tree> opened_tree)
    : options(given),
      environment(std::move(surroundings)),
      clock(environment.clock),
      catalog(std::move(opened_catalog)),
      tree(std::move(opened_tree)),
      limits(ProbeLimits(tree->root())),
      parking(*catalog, *tree),
      changer(*catalog, *tree, parking),
      sessions(*catalog, clock, options.lease),
      permits(sessions, *tree),
      turns(table, sessions, *tree, clock),
      watcher(*catalog, *tree, table, clock, options.watch_export),
      space(tree->root(), sessions, clock, options.full_percent),
      delegations({.catalog = *catalog,
                   .tree = *tree,
                   .parking = parking,
                   .table = table,
                   .locks = locks,
                   .sessions = sessions,
                   .permits = permits,
                   .turns = turns,
                   .watcher = watcher,
                   .clock = clock}) {
  table.SetGrace(sessions.AnyReclaiming());
}

void Core::Post(Task event) {
  environment.events.Post([this, event = std::move(event)]() mutable { Run(event); });
}

void Core::PostAfter(Duration delay, Task event) {
  environment.events.PostAfter(delay, [this, event = std::move(event)]() mutable { Run(event); });
}

void Core::Run(Task& event) {
  if (failed_) return;
  event();
  ServeWaiters();
  turns.SendRecalls();
  // The events that are already queued come first, and share one flush of the database.
  if (!std::exchange(flush_posted_, true)) environment.events.Post([this] { Flush(); });
}

void Core::ServeWaiters() {
  // Locks first, so that one which is free goes to those who have waited for it.
  for (const LockTable::Request& granted : locks.Grant()) {
    sessions.Answer(granted.lock.owner.site, granted.id, wire::Answer());
  }
  turns.Serve();
}

void Core::Flush() {
  flush_posted_ = false;
  Status flushed = catalog->Sync();
  if (flushed && sessions.has_messages()) flushed = environment.confirm_flushes();
  if (flushed) flushed = sessions.Flush();
  if (!flushed && !std::exchange(failed_, true)) environment.on_failure(flushed.error());
}

}  // namespace nearfs::origin
