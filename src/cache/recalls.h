#pragma once

#include <functional>
#include <map>
#include <vector>

#include <absl/container/btree_set.h>
#include <absl/container/flat_hash_set.h>

#include "cache/context.h"
#include "cache/write_back.h"

namespace nearfs::cache {

// Gives delegations back, whether the origin asks or the cache chooses to. Used only from the event
// executor, but for the methods that say otherwise.
//
// A surrender takes these steps, skipping those that it does not need:
//  1. serve the calls that asked for the delegation;
//  2. empty the kernel's caches, accepting the dirty pages that this forces out;
//  3. accept no more changes, and write back;
//  4. commit that the XLD is given up;
//  5. tell the origin, with the locks and whether the file is open.
class Recalls {
 public:
  Recalls(Context& context, WriteBack& write_back) : context_(context), write_back_(write_back) {}

  // From any thread. Starts to give up all above `keep`, at once. The node's waiters wake at the
  // end.
  void Yield(Node& node, Level keep);
  // From any thread. The same, if the node has no name, no user and nothing left in the name log.
  void YieldIfNameless(Node& node);
  // All of the node's entries in the name log are settled.
  void OnNamesSettled(Node& node);
  // The origin has refused one of them. If it was the one that made the file, even an empty file
  // goes to salvage.
  void OnNameRefused(Node& node, bool stillborn);
  // The delegation is no longer good.
  void Void(Node& node);
  // Gives it all up and forgets the node.
  void Evict(Node& node);
  // Moves the node's changes to salvage, and gives up its XLD.
  void Reject(Node& node, const std::string& path, const Error& cause);
  // From any thread. Something has happened that a surrender of the node may be waiting for.
  void Poke(const Node& node);

  void OnRecall(const wire::Recall& recall);
  void OnProbe(const wire::Probe& probe);
  // Call when a node comes under an XLD.
  void NoteXld(FileId file);

  // The scrubber: trades idle XLDs for data delegations.
  void Scrub();
  // Makes the scrubber look at every XLD now.
  void ReviewAll();
  void ReturnAllXlds(std::function<void()> done);
  size_t xlds() const { return xlds_.size(); }

 private:
  Surrender* Begin(Node& node, Level keep);
  void Advance(FileId file);
  void Advance(Node& node, Surrender& surrender);
  bool AwaitFirstUse(const Node& node, Surrender& surrender);
  bool AwaitKernel(Node& node, Surrender& surrender);
  bool AwaitWriteBack(Node& node, Surrender& surrender);
  bool AwaitCommit(Node& node, Surrender& surrender);
  Instant IdleAt(const Node& node) const;
  void Finish(Node& node, const Surrender& surrender);
  void Resume(const Node& node);
  void Discard(Node& node, Surrender& surrender);
  Task Continuation(FileId file, std::function<void(Surrender&)> update = nullptr);

  Context& context_;
  WriteBack& write_back_;
  absl::btree_set<FileId> xlds_;
  // When each is next looked at. One that has gone is dropped then.
  std::multimap<Instant, FileId> reviews_;
  absl::flat_hash_set<FileId> under_review_;
  std::vector<std::function<void()>> when_no_xlds_;
};

// The node's locks are gone, and so the opens that held them are broken.
void BreakLocks(Context& context, Node& node);

}  // namespace nearfs::cache
