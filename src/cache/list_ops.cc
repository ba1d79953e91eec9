#include <algorithm>
#include <utility>

#include <absl/container/btree_map.h>

#include "cache/authority.h"
#include "cache/operations.h"

namespace nearfs::cache::op {
namespace {

// Their nodes are all locked at once.
constexpr size_t kMostLookedUp = 32;

struct KeptEntry {
  std::string name;
  ListedEntry listed;
};

// The first positions are for "." and "..". Returns whether it has listed any.
bool ListDots(const Node& directory, uint64_t position, const FileSystem::Lister& lister) {
  if (position == 0) lister({.name = ".", .file = directory.id, .type = S_IFDIR, .next = 1});
  if (position > 1) return false;
  const FileId parent = directory.parent == kNoFile ? directory.id : directory.parent;
  lister({.name = "..", .file = parent, .type = S_IFDIR, .next = kAllPositions.begin});
  return true;
}

// Open files are left out: the kernel could wait for their pages while it takes the listing.
std::optional<Entry> LookUpListed(Core& core, const Node& directory, const std::string& name,
                                  Node& child) {
  const Duration ttl = SubLease(core, directory);
  const bool named = directory.directory && directory.directory->Find(name) == child.id;
  if (!named || ttl == Duration() || SubLease(core, child) == Duration() || child.removed ||
      child.opens.all > 0 || child.has_acl()) {
    return std::nullopt;
  }
  child.name = name;
  if (!child.attributes.is_directory()) child.parent = directory.id;
  // A program that polls a directory must not keep its files' XLDs here.
  if (child.delegation.level != Level::kExclusive) child.used = core.clock.Now();
  return Entry{.stat = StatFor(core, child), .ttl = ttl};
}

}  // namespace

Attempt List(Core& core, FileId directory, uint64_t position, FileSystem::Lister lister,
             Reply<> reply) {
  return [&core, directory, position, lister = std::move(lister),
          reply = std::move(reply)](Call& call) mutable -> Step {
    const Nodes::Locked node = core.nodes.Lock(directory);
    const bool stale = ServesStale(core, *node);
    const Directory* names =
        stale || Holds(core, *node, Level::kData) ? node->directory.get() : nullptr;
    if (stale && (names == nullptr || !names->complete())) {
      const OfflineDirectory* offline = core.listings.Load(*node);
      if (offline != nullptr && offline->names.complete()) names = &offline->names;
    }
    if (!node->removed && position < kAllPositions.end) {
      uint64_t from = std::max(position, kAllPositions.begin);
      const auto await = [&] {
        if (!call.has_waited()) core.scout.NoteMiss(Scout::Need::kNames, directory);
        return core.acquirer.AwaitNames(call, *node, from, /*one_name=*/false);
      };
      node->listed = true;
      if (names == nullptr) return await();
      node->used = core.clock.Now();
      const bool dots = ListDots(*node, position, lister);
      const auto counting = [&](const ListedEntry& entry) {
        core.scout.NoteListed();
        return lister(entry);
      };
      if (!names->List(from, counting) && !dots) {
        position = from;
        return await();
      }
    }
    reply();
    return Progress::kDone;
  };
}

Attempt ListAndLookUp(Core& core, FileId directory, uint64_t position, FileSystem::Lister lister,
                      Reply<> reply) {
  const auto kept = std::make_shared<std::vector<KeptEntry>>();
  const auto keep = [kept](const ListedEntry& listed) {
    if (kept->size() == kMostLookedUp) return false;
    kept->push_back({.name = std::string(listed.name), .listed = listed});
    return true;
  };
  return [&core, directory, kept, list = List(core, directory, position, keep, [] {}),
          lister = std::move(lister), reply = std::move(reply)](Call& call) mutable -> Step {
    if (Step step = list(call); step != Progress::kDone) return step;

    absl::btree_map<FileId, Nodes::Locked> nodes;  // In the order of locking.
    nodes.try_emplace(directory);
    for (const KeptEntry& one : *kept) nodes.try_emplace(one.listed.file);
    for (auto& [id, node] : nodes) node = core.nodes.Find(id);

    const Nodes::Locked& parent = nodes[directory];
    for (auto& [name, listed] : *kept) {
      const Nodes::Locked& child = nodes[listed.file];
      const auto entry = parent && child ? LookUpListed(core, *parent, name, *child) : std::nullopt;
      listed.name = name;
      listed.entry = entry ? &*entry : nullptr;
      if (!lister(listed)) break;
    }
    reply();
    return Progress::kDone;
  };
}

}  // namespace nearfs::cache::op
