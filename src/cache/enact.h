#pragma once

#include <vector>

#include "cache/context.h"

// What an entry of the name log does to the nodes that it touches.
namespace nearfs::cache {

// The nodes of Touched(entry), locked.
class Cast {
 public:
  Cast(Nodes& nodes, const wire::Names::Entry& entry);

  Node& operator[](uint64_t file) const;
  auto begin() const { return nodes_.begin(); }
  auto end() const { return nodes_.end(); }

 private:
  std::vector<Nodes::Locked> nodes_;
};

// The entry, with the attributes that its nodes will have. `made` are those of a file it creates.
state::LogEntry Foresee(const wire::Names::Entry& entry, const Cast& cast, const Attributes& made);

// Brings the nodes up to date with an entry that has been logged: just now, or by an earlier mount.
// It passes over those that do not have the XLD that the entry was made under.
void Enact(Context& context, const state::LogEntry& logged, const Cast& cast);

}  // namespace nearfs::cache
