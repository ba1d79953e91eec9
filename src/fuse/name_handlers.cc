#include <cstdio>
#include <memory>
#include <span>
#include <string>
#include <utility>

#include "fuse/answers.h"
#include "fuse/device_loop.h"
#include "nearfs/model/protocol.h"

namespace nearfs::fuse {
namespace {

using cache::Name;

cache::Call::Ptr BeginIn(fuse_req_t request, fuse_ino_t directory, fuse_ino_t other = 0) {
  return ServerOf(request).requests->Begin(request,
                                           {.directories = {FileId{directory}, FileId{other}}});
}

cache::Call::Ptr BeginLookIn(fuse_req_t request, fuse_ino_t directory) {
  return ServerOf(request).requests->Begin(
      request, {.directories = {FileId{directory}}, .only_looks = true});
}

Name NameIn(fuse_ino_t directory, const char* name) {
  return {.directory = FileId{directory}, .name = name};
}

auto EntryAnswer(fuse_req_t request, Name name) {
  return [request, name = std::move(name)](const cache::Entry& entry) {
    AnswerEntry(request, name, entry);
  };
}

// Once Begin has returned the request may be gone, so each handler takes the file system first.
cache::FileSystem& FilesOf(fuse_req_t request) { return *ServerOf(request).files; }

void Lookup(fuse_req_t request, fuse_ino_t parent, const char* name) {
  // The kernel asks for these only to find the file behind a handle.
  if (const std::string_view dots = name; dots == "." || dots == "..") {
    return FilesOf(request).Identify(
        BeginIn(request, 0), FileId{parent}, /*up=*/dots == "..",
        [request](const cache::Stat& stat) { AnswerEntry(request, {}, {.stat = stat}); });
  }
  FilesOf(request).Lookup(BeginLookIn(request, parent), NameIn(parent, name),
                          EntryAnswer(request, NameIn(parent, name)));
}

void Forget(fuse_req_t request, fuse_ino_t file, uint64_t /*lookups*/) {
  ServerOf(request).acls->Forget(FileId{file});
  fuse_reply_none(request);
}

void Make(fuse_req_t request, fuse_ino_t parent, const char* name, cache::NewFile file) {
  file.umask = fuse_req_ctx(request)->umask;
  FilesOf(request).Make(BeginIn(request, parent), NameIn(parent, name), std::move(file),
                        EntryAnswer(request, NameIn(parent, name)));
}

void MakeNode(fuse_req_t request, fuse_ino_t parent, const char* name, mode_t mode, dev_t rdev) {
  Make(request, parent, name, {.mode = mode, .rdev = rdev});
}

void MakeDirectory(fuse_req_t request, fuse_ino_t parent, const char* name, mode_t mode) {
  Make(request, parent, name, {.mode = mode | S_IFDIR});
}

void MakeSymlink(fuse_req_t request, const char* target, fuse_ino_t parent, const char* name) {
  Make(request, parent, name, {.mode = S_IFLNK | ACCESSPERMS, .target = target});
}

void Create(fuse_req_t request, fuse_ino_t parent, const char* name, mode_t mode,
            fuse_file_info* info) {
  cache::NewFile file{.mode = mode, .umask = fuse_req_ctx(request)->umask};
  FilesOf(request).Create(BeginIn(request, parent), NameIn(parent, name), std::move(file),
                          OpenModeOf(info->flags),
                          [request, made = NameIn(parent, name)](const cache::Entry& entry,
                                                                 const cache::Opened& opened) {
                            AnswerCreated(request, made, entry, opened);
                          });
}

void Link(fuse_req_t request, fuse_ino_t file, fuse_ino_t parent, const char* name) {
  FilesOf(request).Link(BeginIn(request, parent), FileId{file}, NameIn(parent, name),
                        EntryAnswer(request, NameIn(parent, name)));
}

template <bool kDirectory>
void Remove(fuse_req_t request, fuse_ino_t parent, const char* name) {
  FilesOf(request).Remove(BeginIn(request, parent), NameIn(parent, name), kDirectory,
                          [request] { AnswerDone(request); });
}

// The kernel moves an entry to its new name with what is left of its sub-lease. False if nothing
// is.
bool MoveSubLease(fuse_req_t request, const Name& from, const Name& to) {
  SubLeases& leases = *ServerOf(request).leases;
  const Duration left = leases.Left(from.directory, from.name);
  leases.Note(to.directory, to.name, left, fuse_req_ctx(request)->pid);
  return left > Duration();
}

void Rename(fuse_req_t request, fuse_ino_t parent, const char* name, fuse_ino_t new_parent,
            const char* new_name, unsigned int flags) {
  if ((flags & ~(RENAME_NOREPLACE | RENAME_EXCHANGE)) != 0) {
    fuse_reply_err(request, EINVAL);
    return;
  }
  cache::RenameMode mode = cache::RenameMode::kReplace;
  if (flags == RENAME_NOREPLACE) mode = cache::RenameMode::kNoReplace;
  if (flags == RENAME_EXCHANGE) mode = cache::RenameMode::kExchange;
  DeviceLoop::StepAside();  // It may commit the file's data.
  auto answer = [request, mode, from = NameIn(parent, name),
                 to = NameIn(new_parent, new_name)](bool may_keep) {
    Server& server = ServerOf(request);
    const bool arrives = MoveSubLease(request, from, to);
    const bool returns = mode == cache::RenameMode::kExchange && MoveSubLease(request, to, from);
    AnswerDone(request);
    if (!may_keep && arrives) server.invalidator->ExpireName(to.directory, to.name);
    if (!may_keep && returns) server.invalidator->ExpireName(from.directory, from.name);
  };
  FilesOf(request).Rename(BeginIn(request, parent, new_parent), NameIn(parent, name),
                          NameIn(new_parent, new_name), mode, std::move(answer));
}

void ReadLink(fuse_req_t request, fuse_ino_t file) {
  Server& server = ServerOf(request);
  server.files->ReadLink(server.requests->Begin(request, {}), FileId{file},
                         [&server, request](const std::string& target) {
                           server.requests->End(request);
                           fuse_reply_readlink(request, target.c_str());
                         });
}

template <bool kPlus>
size_t Encode(fuse_req_t request, std::span<char> out, const std::string& name,
              const fuse_entry_param& entry, uint64_t next) {
  const auto position = static_cast<off_t>(next);
  return kPlus ? fuse_add_direntry_plus(request, out.data(), out.size(), name.c_str(), &entry,
                                        position)
               : fuse_add_direntry(request, out.data(), out.size(), name.c_str(), &entry.attr,
                                   position);
}

// The kernel asks for the lookups too at the start of a listing, and after it has needed some.
template <bool kPlus>
void ReadDirectory(fuse_req_t request, fuse_ino_t directory, size_t room, off_t position,
                   fuse_file_info* /*info*/) {
  Server& server = ServerOf(request);
  const auto thread = static_cast<uint32_t>(fuse_req_ctx(request)->pid);
  const auto listing = std::make_shared<std::string>();
  const auto looked_up = std::make_shared<std::vector<Listers::Child>>();
  const auto add = [request, directory, listing, looked_up,
                    room](const cache::ListedEntry& listed) {
    const Name name{.directory = FileId{directory}, .name = std::string(listed.name)};
    fuse_entry_param entry{};
    const size_t used = listing->size();
    const size_t needed = Encode<kPlus>(request, {}, name.name, entry, 0);
    if (used + needed > room) return false;
    entry.attr.st_ino = Raw(listed.file);
    entry.attr.st_mode = listed.type;
    if (listed.entry != nullptr) {
      entry = Lease(request, name, *listed.entry);
      looked_up->push_back({.name = name.name, .file = listed.file});
    }
    listing->resize(used + needed);
    Encode<kPlus>(request, std::span(*listing).subspan(used), name.name, entry, listed.next);
    return true;
  };
  // A thread of another pid namespace cannot be followed.
  const auto list =
      kPlus && thread != 0 ? &cache::FileSystem::ListAndLookUp : &cache::FileSystem::List;
  (server.files->*list)(BeginLookIn(request, directory), FileId{directory}, position, add,
                        [&server, request, thread, directory, listing, looked_up] {
                          server.listers->Note(thread, FileId{directory}, std::move(*looked_up));
                          server.requests->End(request);
                          fuse_reply_buf(request, listing->data(), listing->size());
                        });
}

void MeasureSpace(fuse_req_t request, fuse_ino_t /*file*/) {
  Server& server = ServerOf(request);
  const auto answer = [&server, request](const wire::Answer::Space& space) {
    struct statvfs out{};
    out.f_bsize = out.f_frsize = kBlockBytes;
    out.f_blocks = space.total_bytes() / kBlockBytes;
    out.f_bfree = space.free_bytes() / kBlockBytes;
    out.f_bavail = space.available_bytes() / kBlockBytes;
    out.f_files = space.total_files();
    out.f_ffree = out.f_favail = space.free_files();
    out.f_namemax = kMaxNameBytes;
    server.requests->End(request);
    fuse_reply_statfs(request, &out);
  };
  server.files->MeasureSpace(server.requests->Begin(request, {}), answer);
}

}  // namespace

void AddNameHandlers(fuse_lowlevel_ops& handlers) {
  handlers.lookup = Lookup;
  handlers.forget = Forget;
  handlers.mknod = MakeNode;
  handlers.mkdir = MakeDirectory;
  handlers.symlink = MakeSymlink;
  handlers.create = Create;
  handlers.link = Link;
  handlers.unlink = Remove<false>;
  handlers.rmdir = Remove<true>;
  handlers.rename = Rename;
  handlers.readlink = ReadLink;
  handlers.readdir = ReadDirectory<false>;
  handlers.readdirplus = ReadDirectory<true>;
  handlers.statfs = MeasureSpace;
}

}  // namespace nearfs::fuse
