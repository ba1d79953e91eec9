#include "cache/labels.h"

namespace nearfs::cache {

store::Label LabelOf(const Node& node) {
  return LabelOf(node, node.attributes, node.content_version);
}

store::Label LabelOf(const Node& node, const Attributes& attributes, Version content_version) {
  const Delegation& delegation = node.delegation;
  const bool held = delegation.level == Level::kExclusive &&
                    !(delegation.surrender && delegation.surrender->given_up);
  state::File file;
  *file.mutable_attributes() = ToWire(attributes);
  file.set_version(Raw(node.version));
  file.set_content_version(Raw(content_version));
  if (node.key != node.id) file.set_file(Raw(node.id));
  if (held) file.set_xld(Raw(delegation.grant));
  if (held) file.set_born_at(node.naming.born_at);
  file.set_has_acl(node.has_acl());
  file.set_without_locks(held && delegation.without_locks);
  return {.bytes = file.SerializeAsString(), .held = held, .pinned = node.pinned};
}

Result<std::optional<state::File>> ReadLabel(store::Store& store, FileId key) {
  NEARFS_ASSIGN(const std::optional<store::FileInfo> info, store.Describe(key));
  if (!info) return std::nullopt;
  state::File label;
  if (!label.ParseFromString(info->label.bytes)) return Fail(EIO, "a file's label is damaged");
  label.set_pinned(info->label.pinned);
  return label;
}

void Restore(const state::File& label, Node& node) {
  node.described = node.stored = true;
  node.pinned = label.pinned();
  node.had_acl = label.has_acl();
  node.attributes = FromWire(label.attributes());
  node.version = Version{label.version()};
  node.content_version = Version{label.content_version()};
  if (label.xld() != 0) {
    node.naming.born_at = label.born_at();
    node.delegation = {.level = Level::kExclusive,
                       .grant = GrantId{label.xld()},
                       .without_locks = label.without_locks()};
  }
}

Status Save(store::Store& store, Node& node) {
  const store::Label label = LabelOf(node);
  if (node.stored) {
    Status relabelled = store.Relabel(node.key, label);
    if (relabelled || relabelled.error().code != ENOENT) return relabelled;
  }
  const uint64_t size = node.attributes.is_regular() ? node.attributes.size : 0;
  Status reset = store.Reset(node.key, {.size = size, .label = label});
  node.stored = reset.has_value();
  return reset;
}

Status FillStored(store::Store& store, Node& node, const std::function<Status()>& fill) {
  if (node.stored) {
    Status filled = fill();
    if (filled || filled.error().code != ENOENT) return filled;
  }
  NEARFS_TRY(Save(store, node));
  return fill();
}

}  // namespace nearfs::cache
