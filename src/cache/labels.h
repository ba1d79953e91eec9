#pragma once

#include "cache/node.h"
#include "nearfs/cache_state.pb.h"
#include "nearfs/store/store.h"

// How a node is kept in the store.
namespace nearfs::cache {

// The origin gives no file an id with the top bit set.
inline constexpr FileId kFolderId{~uint64_t{0}};
inline constexpr uint64_t kAliasBit = uint64_t{1} << 63;
// The key of a segment of the name log is this, and the number of its first entry.
inline constexpr uint64_t kSegmentBits = uint64_t{3} << 62;

store::Label LabelOf(const Node& node);
// The label that the node would have with other attributes and content.
store::Label LabelOf(const Node& node, const Attributes& attributes, Version content_version);

// Nothing if the store does not know the key.
Result<std::optional<state::File>> ReadLabel(store::Store& store, FileId key);
// Fills in a node from its label.
void Restore(const state::File& label, Node& node);

// Brings the stored label up to date. If the node was not `stored`, it now is, with no bytes.
Status Save(store::Store& store, Node& node);

// Runs `fill`, and saves the node first if the store does not have it or has forgotten it.
Status FillStored(store::Store& store, Node& node, const std::function<Status()>& fill);

}  // namespace nearfs::cache
