#include "cache/listings.h"

#include <string>

#include "cache/labels.h"

namespace nearfs::cache {
namespace {

// A listing is rewritten whole, so a larger one is cut short. Its other names then wait.
constexpr int kMaxChildren = 20'000;

}  // namespace

void Listings::Save(Duration age) {
  const Instant before = clock_.Now() - age;
  absl::erase_if(unsaved_, [&](const auto& item) {
    if (item.second <= before) Save(item.first);
    return item.second <= before;
  });
}

void Listings::Save(FileId directory) {
  state::Listing listing;
  if (const Nodes::Locked node = nodes_.Find(directory); node && node->directory) {
    if (!node->directory->complete()) {
      // A few names that this mount has looked up must not replace the whole listing.
      const OfflineDirectory* stored = Load(*node);
      const bool better = stored != nullptr && stored->names.complete();
      node->offline_directory.reset();
      if (better) return;
    }
    // Under an XLD one version stands for many states.
    const bool final = node->delegation.level != Level::kExclusive;
    listing.set_content_version(final ? Raw(node->content_version) : 0);
    listing.set_complete(node->directory->complete() && node->directory->size() <= kMaxChildren);
    node->directory->ForEach([&](const ListedEntry& listed) {
      wire::Entry& entry = *listing.add_children()->mutable_entry();
      entry.set_name(std::string(listed.name));
      entry.set_file(Raw(listed.file));
      entry.set_type(listed.type);
      return listing.children_size() < kMaxChildren;
    });
  } else {
    return;
  }
  for (state::Listing::Child& child : *listing.mutable_children()) {
    const Nodes::Locked node = nodes_.Find(FileId{child.entry().file()});
    if (!node || !node->described) continue;
    *child.mutable_attributes() = ToWire(node->attributes);
    child.set_target(node->target);
    child.set_has_acl(node->has_acl());
  }
  const std::string bytes = listing.SerializeAsString();
  const Nodes::Locked node = nodes_.Find(directory);
  if (!node || node->removed) return;
  Status status = store_.Reset(node->key, {.size = bytes.size(), .label = LabelOf(*node)});
  node->stored = status.has_value();
  node->offline_directory.reset();
  for (uint64_t at = 0; status && at < bytes.size(); at += store::kMaxWriteBytes) {
    status = store_.Fill(node->key, at, std::string_view(bytes).substr(at, store::kMaxWriteBytes));
  }
}

const OfflineDirectory* Listings::Load(Node& directory) {
  if (directory.offline_directory) return directory.offline_directory.get();
  const auto info = store_.Describe(directory.key);
  if (!info || !info->has_value()) return nullptr;
  std::string bytes((*info)->size, '\0');
  state::Listing listing;
  if (store_.Read(directory.key, 0, bytes) != true || !listing.ParseFromString(bytes))
    return nullptr;
  auto loaded = std::make_unique<OfflineDirectory>();
  for (const state::Listing::Child& child : listing.children()) {
    loaded->names.Edit(child.entry());
    if (!child.has_attributes()) continue;
    loaded->children[FileId{child.entry().file()}] = {.attributes = FromWire(child.attributes()),
                                                      .target = child.target(),
                                                      .has_acl = child.has_acl()};
  }
  // An older listing cannot vouch that a name is missing: this very site may have made it since.
  if (listing.complete() && Version{listing.content_version()} == directory.content_version) {
    loaded->names.MarkComplete();
  }
  directory.offline_directory = std::move(loaded);
  return directory.offline_directory.get();
}

}  // namespace nearfs::cache
