#include "cache/listings.h"

#include <memory>
#include <string>
#include <utility>

#include "cache/labels.h"

namespace nearfs::cache {
namespace {

// A listing is rewritten whole, so a larger one is cut short. Its other names then wait.
constexpr int kMaxChildren = 20'000;

state::Listing::Child& AddChild(state::Listing& listing, const ListedEntry& listed) {
  state::Listing::Child& child = *listing.add_children();
  child.mutable_entry()->set_name(std::string(listed.name));
  child.mutable_entry()->set_file(Raw(listed.file));
  child.mutable_entry()->set_type(listed.type);
  return child;
}

// Adds the stored names of which nothing newer is known.
void CarryOver(const OfflineDirectory& stored, const Directory& known, state::Listing& listing) {
  stored.names.ForEach([&](const ListedEntry& listed) {
    if (listing.children_size() >= kMaxChildren) return false;
    if (known.Find(listed.name)) return true;
    state::Listing::Child& child = AddChild(listing, listed);
    if (const auto found = stored.children.find(listed.file); found != stored.children.end()) {
      *child.mutable_attributes() = ToWire(found->second.attributes);
      child.set_target(found->second.target);
      child.set_has_acl(found->second.has_acl);
    }
    return true;
  });
}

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
    // A few names that this mount has looked up must not displace those that are stored.
    std::unique_ptr<OfflineDirectory> stored;
    if (!node->directory->complete() && Load(*node) != nullptr) {
      stored = std::move(node->offline_directory);
      if (stored->names.complete()) return;
    }
    // Under an XLD one version stands for many states.
    const bool final = node->delegation.level != Level::kExclusive;
    listing.set_content_version(final ? Raw(node->content_version) : 0);
    listing.set_complete(node->directory->complete() && node->directory->size() <= kMaxChildren);
    node->directory->ForEach([&](const ListedEntry& listed) {
      AddChild(listing, listed);
      return listing.children_size() < kMaxChildren;
    });
    if (stored) CarryOver(*stored, *node->directory, listing);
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
