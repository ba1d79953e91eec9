#pragma once

#include <atomic>

#include "cache/committer.h"
#include "cache/folder.h"
#include "cache/kernel_caches.h"
#include "cache/listings.h"
#include "cache/name_log.h"
#include "cache/nodes.h"
#include "cache/salvage.h"
#include "cache/session.h"
#include "cache/waiting_room.h"
#include "nearfs/cache/cache.h"

namespace nearfs::cache {

// The lowest layer of the engine: parts that know nothing of delegations coming and going.
struct Context {
  Context(const Cache::Options& given, Cache::Environment environment, Session::Listener& listener,
          Incarnation mount)
      : options(given),
        store(environment.store),
        clock(environment.clock),
        events(environment.events),
        disk(environment.disk),
        incarnation(mount),
        mode(given.mode),
        session(listener, clock, events) {}

  const Cache::Options options;
  store::Store& store;
  Clock& clock;
  Executor& events;
  Executor& disk;
  const Incarnation incarnation;
  std::atomic<Mode> mode;
  // When a guessed XLD last came, was used or was missed. The others are kept while that goes on.
  std::atomic<Instant> last_guess;
  std::atomic<uint64_t> fetched_bytes = 0;
  std::atomic<uint64_t> read_hits = 0;
  std::atomic<uint64_t> read_misses = 0;

  Session session;
  Nodes nodes{store, Raw(incarnation)};
  Folder folder{store};
  NameLog log{store, folder, clock};
  WaitingRoom waiting{clock, events};
  Committer committer{store, events, disk};
  KernelCaches kernel{nodes, events};
  Listings listings{store, nodes, clock};
  Salvage salvage{store, clock};
};

}  // namespace nearfs::cache
