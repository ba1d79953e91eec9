#pragma once

#include "cache/core.h"
#include "cache/pending.h"

namespace nearfs::cache {

// What a change of a regular file goes through before and after it is applied.
class FileChange {
 public:
  enum class Way : uint8_t { kLocal, kSynchronous, kParked };

  Result<Way> Choose(Core& core, Call& call, Node& node, bool needs_xld);
  // Makes Choose give up the XLD, for a change that only the origin can judge.
  void InsistOnOrigin() { only_synchronous_ = true; }
  Progress Send(Core& core, Call& call, const Node& node, wire::Mutation mutation);
  // Takes over what the store has accepted.
  void Applied(Core& core, Node& node, const Attributes& attributes, Version content_version);
  // Done once the change is as durable as promised. The node must not be locked.
  Step AwaitDurable(Core& core, Call& call, FileId file, bool sync);

  bool begun() const { return local_ || remote_.sent(); }
  const wire::Answer* answer() const { return remote_.Answer().value_or(nullptr); }

 private:
  bool only_synchronous_ = false;
  bool yielded_ = false;
  bool local_ = false;
  FileId key_{};
  SynchronousChange remote_;
  Commitment commitment_;
};

// Content that is changed under an XLD takes the number of the grant as its version.
inline Version ChangedVersion(const Node& node) { return Version{Raw(node.delegation.grant)}; }

// Under a void XLD too: they then share the fate of the file's other changes.
inline bool AcceptsPages(const Node& node) {
  const std::optional<Surrender>& surrender = node.delegation.surrender;
  return node.delegation.level == Level::kExclusive && !(surrender && surrender->frozen);
}

}  // namespace nearfs::cache
