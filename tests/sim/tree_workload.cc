#include <algorithm>
#include <array>
#include <map>
#include <optional>
#include <ranges>

#include <fmt/format.h>
#include <spdlog/spdlog.h>

#include "sim/workload.h"

namespace nearfs::sim {
namespace {

constexpr std::array kNames = {"a", "b", "c"};
constexpr uint64_t kMaxDepth = 3;

// A plain file system in memory. Inode 0 is the top.
struct Model {
  struct Inode {
    uint32_t mode = 0;
    std::string content;  // Or a symlink's target.
    std::map<std::string, size_t> children;
  };

  size_t Add(size_t directory, const char* name, uint32_t mode, std::string content = {}) {
    inodes.push_back({.mode = mode, .content = std::move(content)});
    return inodes[directory].children[name] = inodes.size() - 1;
  }

  uint32_t Links(size_t inode, size_t from = 0) const {
    uint32_t links = 0;
    for (const auto& [name, child] : inodes[from].children) {
      links += (child == inode ? 1 : 0) + Links(inode, child);
    }
    return links;
  }

  // One line for each name.
  std::string Dump(size_t directory = 0, const std::string& path = "") const {
    std::string text;
    for (const auto& [name, child] : inodes[directory].children) {
      const Inode& inode = inodes[child];
      text += fmt::format("{}{} {:o} {} {}\n", path, name, inode.mode,
                          S_ISDIR(inode.mode) ? 1 : Links(child), inode.content);
      text += Dump(child, path + name + "/");
    }
    return text;
  }

  std::vector<Inode> inodes = {{.mode = S_IFDIR | 0755}};
};

// A name, and what the model and the site both say of it.
struct Place {
  std::vector<size_t> above;  // The directories that lead to it.
  FileId directory{};
  const char* name = nullptr;
  std::string path;
  std::optional<size_t> inode;
  FileId file{};
};

// One program at a time has the tree, so that each call has one right result.
class Tree final : public Workload {
 public:
  Tree(World& world, const char* name) : Workload(world), name_(name) {
    std::filesystem::create_directory(world.exported / name);
  }

  FileId Find() override { return id_ = world_.Find(kRootId, name_); }

  Script Use(size_t site, Future<bool> done) override {
    // A change whose caller was killed may happen at any time, so no later call has a sure result.
    if (!busy_ && !perhaps_) {
      busy_ = true;
      for (uint64_t left = dice_.Between(1, 30); left > 0 && !perhaps_; --left) {
        const Future<bool> stepped(world_.scheduler);
        Step(*world_.sites[site], stepped);
        co_await stepped;
        if (dice_.OneIn(15)) co_await Pause(1s);
      }
      busy_ = false;
    }
    done.Set(true);
  }

  void Check() override {
    const std::string exported = Dump(world_.exported / name_, "");
    world_.Require(exported == model_.Dump() || (perhaps_ && exported == perhaps_->Dump()),
                   "the export has\n" + exported + "and the model has\n" + model_.Dump());
    for (const auto& site : world_.sites) CompareAttributes(*site, id_, world_.exported / name_);
  }

 private:
  // Walks a random path as far as it leads, checking each lookup. Nothing if a call is killed.
  Script Walk(Site& site, Future<std::optional<Place>> found) {
    Place place{.above = {0}, .directory = id_};
    for (uint64_t left = dice_.Between(1, kMaxDepth);; --left) {
      place.name = kNames[dice_.Below(kNames.size())];
      place.path += std::string("/") + place.name;
      const auto& children = model_.inodes[place.above.back()].children;
      place.inode =
          children.contains(place.name) ? std::optional(children.at(place.name)) : std::nullopt;
      const Result<cache::Stat> stat = co_await site.Lookup(place.directory, place.name);
      if (!Ok(stat, "lookup") || !Agrees(place, *stat)) break;
      place.file = stat->file;
      if (left == 1 || !stat->attributes.is_directory()) {
        found.Set(place);
        co_return;
      }
      place.above.push_back(*place.inode);
      place.directory = place.file;
    }
    found.Set(std::nullopt);
  }

  bool Agrees(const Place& place, const cache::Stat& stat) {
    const Attributes& seen = stat.attributes;
    bool same = place.inode.has_value() == (stat.file != kNoFile);
    if (same && place.inode) {
      const Model::Inode& inode = model_.inodes[*place.inode];
      same = seen.mode == inode.mode &&
             (seen.is_directory() ||
              (seen.nlink == model_.Links(*place.inode) && seen.size == inode.content.size()));
    }
    world_.Require(
        same, fmt::format("{} is file {}, mode {:o}, {} links and {} bytes, in\n{}", place.path,
                          Raw(stat.file), seen.mode, seen.nlink, seen.size, model_.Dump()));
    return same;
  }

  Script Step(Site& site, Future<bool> done) {
    std::array<std::optional<Place>, 2> places;
    for (std::optional<Place>& place : places) {
      const Future<std::optional<Place>> found(world_.scheduler);
      Walk(site, found);
      place = co_await found;
    }
    if (!places[0] || !places[1]) {
      done.Set(true);
    } else if (!places[0]->inode) {
      Make(site, *places[0], *places[1], done);
    } else if (dice_.OneIn(3)) {
      Look(site, *places[0], done);
    } else {
      Change(site, *places[0], *places[1], done);
    }
  }

  Script Make(Site& site, Place place, Place other, Future<bool> done) {
    Model next = model_;
    const size_t directory = place.above.back();
    const uint64_t choice = dice_.Below(8);
    if (choice == 0 && other.inode && !S_ISDIR(next.inodes[*other.inode].mode)) {
      next.inodes[directory].children[place.name] = *other.inode;
      const Result<bool> linked = co_await site.Link(other.file, place.directory, place.name);
      Conclude(linked, next, "link " + other.path + " " + place.path);
    } else if (choice <= 4) {
      const char* target = choice == 1 ? "target" : nullptr;
      next.Add(directory, place.name, target ? S_IFLNK | 0777 : S_IFDIR | 0755,
               target ? target : "");
      const Result<cache::Stat> made = co_await site.Make(place.directory, place.name, target);
      Conclude(made, next, "make " + place.path);
    } else {
      place.inode = next.Add(directory, place.name, S_IFREG | 0644);
      const Result<Handle> handle = co_await site.Create(place.directory, place.name, 0644);
      if (Conclude(handle, next, "create " + place.path)) {
        Append(site, place, *handle, done);
        co_return;
      }
    }
    done.Set(true);
  }

  Script Append(Site& site, Place place, Handle handle, Future<bool> done) {
    Model next = model_;
    const std::string text = std::to_string(dice_.Below(1000));
    next.inodes[*place.inode].content += text;
    const Result<bool> written = co_await site.Write(handle, 0, text, true);
    Conclude(Synced(site, handle, written), next, "append " + place.path);
    site.Close(handle);
    done.Set(true);
  }

  Script Look(Site& site, Place place, Future<bool> done) {
    const Model::Inode inode = model_.inodes[*place.inode];
    if (S_ISDIR(inode.mode)) {
      const Result<std::set<std::string>> names = co_await site.List(place.file);
      if (Ok(names, "list")) {
        world_.Require(std::ranges::equal(*names, std::views::keys(inode.children)),
                       place.path + " has other names");
      }
    } else if (S_ISLNK(inode.mode)) {
      const Result<std::string> target = co_await site.ReadLink(place.file);
      if (Ok(target, "readlink")) world_.Require(*target == inode.content, "another target");
    } else if (const Result<Handle> handle = co_await site.Open(place.file, true, false);
               Ok(handle, "open")) {
      const Result<std::string> bytes = co_await site.Read(*handle, dice_.OneIn(2));
      if (Ok(bytes, "read")) world_.Require(*bytes == inode.content, place.path + " has " + *bytes);
      site.Close(*handle);
    }
    done.Set(true);
  }

  // Whether the kernel would pass the rename on.
  bool MayRename(const Place& from, const Place& to) const {
    if (std::ranges::count(to.above, *from.inode) > 0) return false;
    if (!to.inode) return true;
    return from.inode != to.inode && std::ranges::count(from.above, *to.inode) == 0 &&
           S_ISDIR(model_.inodes[*from.inode].mode) == S_ISDIR(model_.inodes[*to.inode].mode);
  }

  static bool MayExchange(const Place& one, const Place& other) {
    return other.inode && one.inode != other.inode &&
           std::ranges::count(other.above, *one.inode) == 0 &&
           std::ranges::count(one.above, *other.inode) == 0;
  }

  Script Change(Site& site, Place place, Place other, Future<bool> done) {
    Model next = model_;
    Model::Inode& inode = next.inodes[*place.inode];
    const uint64_t choice = dice_.Below(8);
    if (choice == 5 && MayExchange(place, other)) {
      next.inodes[place.above.back()].children[place.name] = *other.inode;
      next.inodes[other.above.back()].children[other.name] = *place.inode;
      const Result<bool> swapped = co_await site.Rename(
          place.directory, place.name, other.directory, other.name, cache::RenameMode::kExchange);
      Conclude(swapped, next, "exchange " + place.path + " " + other.path);
    } else if (choice <= 2 && MayRename(place, other)) {
      const bool full = other.inode && !next.inodes[*other.inode].children.empty();
      next.inodes[place.above.back()].children.erase(place.name);
      next.inodes[other.above.back()].children[other.name] = *place.inode;
      const Result<bool> moved =
          co_await site.Rename(place.directory, place.name, other.directory, other.name);
      Conclude(moved, next, "rename " + place.path + " " + other.path, full ? ENOTEMPTY : 0);
    } else if (choice == 3 && !S_ISLNK(inode.mode)) {
      inode.mode = (inode.mode & S_IFMT) | 0700 | dice_.Below(0100);
      const Handle handle{.file = place.file, .mount = site.mount()};
      const Result<bool> changed = co_await site.SetMode(place.file, inode.mode);
      Conclude(S_ISREG(inode.mode) ? Synced(site, handle, changed) : changed, next,
               "chmod " + place.path);
    } else if (choice == 4 && S_ISREG(inode.mode)) {
      if (const Result<Handle> handle = co_await site.Open(place.file, false, true);
          Ok(handle, "open")) {
        Append(site, place, *handle, done);
        co_return;
      }
    } else {
      next.inodes[place.above.back()].children.erase(place.name);
      const Result<bool> removed =
          co_await site.Remove(place.directory, place.name, S_ISDIR(inode.mode));
      Conclude(removed, next, "remove " + place.path, inode.children.empty() ? 0 : ENOTEMPTY);
    }
    done.Set(true);
  }

  // If the power fails before the sync, a change to a regular file may be lost.
  static Result<bool> Synced(Site& site, const Handle& handle, const Result<bool>& changed) {
    const bool in_time = site.mount() == handle.mount;
    site.Sync(handle);
    return changed && !in_time ? Fail(EINTR) : changed;
  }

  // Returns whether the call has made the change.
  template <typename T>
  bool Conclude(const Result<T>& result, const Model& next, const std::string& call,
                int refusal = 0) {
    spdlog::debug("tree: {}: {}", call, result ? "done" : result.error().Message());
    const bool succeeded = Ok(result, call.c_str(), refusal);
    world_.Require(!succeeded || refusal == 0, call + " should have failed");
    if (succeeded) model_ = next;
    if (!succeeded && result.error().code == EINTR && refusal == 0) perhaps_ = next;
    return succeeded;
  }

  std::string Dump(const std::filesystem::path& directory, const std::string& path) const {
    std::string text;
    for (const char* name : kNames) {
      struct stat info{};
      if (lstat((directory / name).c_str(), &info) != 0) continue;
      std::string content;
      if (S_ISREG(info.st_mode)) content = world_.ReadExport(directory / name);
      if (S_ISLNK(info.st_mode)) content = std::filesystem::read_symlink(directory / name);
      text += fmt::format("{}{} {:o} {} {}\n", path, name, info.st_mode,
                          S_ISDIR(info.st_mode) ? 1 : info.st_nlink, content);
      if (S_ISDIR(info.st_mode)) text += Dump(directory / name, path + name + "/");
    }
    return text;
  }

  void CompareAttributes(Site& site, FileId file, const std::filesystem::path& path) {
    struct stat info{};
    const Result<Attributes> seen = world_.Await(site.Stat(file));
    world_.Require(seen && lstat(path.c_str(), &info) == 0 && seen->nlink == info.st_nlink &&
                       seen->mode == info.st_mode && seen->mtime == FromTimespec(info.st_mtim),
                   "a site has other attributes for " + path.string());
    for (const char* name : kNames) {
      if (!S_ISDIR(info.st_mode)) break;
      const Result<cache::Stat> child = world_.Await(site.Lookup(file, name));
      if (child && child->file != kNoFile) CompareAttributes(site, child->file, path / name);
    }
  }

  const char* name_;
  FileId id_{};
  Model model_;
  std::optional<Model> perhaps_;
  bool busy_ = false;
};

}  // namespace

std::unique_ptr<Workload> ModelledTree(World& world, const char* name) {
  return std::make_unique<Tree>(world, name);
}

}  // namespace nearfs::sim
