#include "origin/changer.h"

#include <fcntl.h>

#include <algorithm>
#include <cstdio>

#include <spdlog/spdlog.h>

#include "nearfs/model/acl.h"
#include "origin/change_plan.h"
#include "origin/content.h"

namespace nearfs::origin {
namespace {

// Private to the origin's user until it has its owner.
Status MakeNode(int directory, const wire::Mutation::Create& create) {
  const char* name = create.name().name().c_str();
  switch (create.mode() & S_IFMT) {
    case S_IFDIR:
      return CheckCall(mkdirat(directory, name, S_IRWXU), "mkdir");
    case S_IFLNK:
      return CheckCall(symlinkat(create.target().c_str(), directory, name), "symlink");
    case S_IFREG: {
      const int flags = O_CREAT | O_EXCL | O_WRONLY | O_CLOEXEC;
      return CheckCall(UniqueFd(openat(directory, name, flags, S_IRUSR | S_IWUSR)).get(), "create");
    }
    default:
      return CheckCall(mknodat(directory, name, create.mode() & S_IFMT, create.rdev()), "mknod");
  }
}

// The file system has given it any ACLs that it inherits, and the mode makes them right.
Status Furnish(RealFile& file, const wire::Mutation::Create& create, Timestamp time) {
  if (geteuid() == 0) {
    NEARFS_TRY(file.SetOwner(create.uid(), create.gid()));
  } else {
    std::ignore = file.SetOwner(file.attributes().uid, create.gid());  // Works for our own groups.
  }
  NEARFS_TRY(file.Restat());
  NEARFS_TRY(file.SetMode(create.mode()));
  NEARFS_TRY(file.SetTimes(time, time));
  return file.Restat();
}

Status FillNew(RealFile& file, const state::Intent& intent) {
  if (intent.contents().empty()) return {};
  NEARFS_ASSIGN(const UniqueFd fd, file.Open(O_WRONLY));
  for (const wire::Mutation& part : intent.contents()) {
    NEARFS_TRY(ChangeContent(file, fd.get(), part));
  }
  return file.Restat();
}

}  // namespace

Status Changer::Apply(const state::Intent& intent) {
  if (intent.mutation().kind_case() != wire::Mutation::KIND_NOT_SET) {
    catalog_.Put(rows::Intent(), intent);
    NEARFS_TRY(catalog_.Sync());
  }
  return Finish(intent, /*redo=*/false);
}

Status Changer::Recover() {
  if (const auto intent = catalog_.Get(rows::Intent())) {
    if (const Status redone = Finish(*intent, /*redo=*/true); !redone) {
      spdlog::warn("an interrupted change is dropped: {}", redone.error().Message());
    }
  }
  return catalog_.Sync();
}

Status Changer::Perform(const state::Intent& intent, const Manner& manner) {
  const wire::Mutation& mutation = intent.mutation();
  if (NameSet(mutation) != nullptr || NameRemoved(mutation) != nullptr) {
    return ChangeNames(intent, manner);
  }
  return intent.subject() == 0 ? Status() : ChangeFile(intent, manner);
}

Status Changer::Finish(const state::Intent& intent, bool redo) {
  const wire::Mutation& mutation = intent.mutation();
  Flusher flusher;
  Status status = Perform(intent, {.flusher = flusher, .redo = redo});
  if (Status flushed = flusher.Run(); status) status = std::move(flushed);
  catalog_.Delete(rows::Intent());
  if (status) {
    state::Outcome outcome;
    outcome.set_subject(intent.subject());
    outcome.set_victim(intent.victim());
    outcome.set_offset(mutation.write().offset());
    catalog_.Put(rows::Outcome(PeerId{intent.peer()}, RequestId{intent.request()}), outcome);
  }
  return status;
}

Status Changer::ChangeNames(const state::Intent& intent, const Manner& manner) {
  const wire::Mutation& mutation = intent.mutation();
  std::vector<File> directories;  // That of the name removed, then that of the name set.
  for (const wire::Name* name : {NameRemoved(mutation), NameSet(mutation)}) {
    if (name == nullptr) continue;
    const FileId id{name->directory()};
    if (!directories.empty() && directories.front().id == id) continue;
    Result<File> directory = tree_.Locate(id);
    if (!directory && directory.error().code == ESTALE && manner.redo && mutation.has_remove()) {
      RecordNames(intent);  // A later change of the same group has removed the directory too.
      return {};
    }
    NEARFS_ASSIGN(directories.emplace_back(), std::move(directory));
  }
  const RealFile& first = directories.front().real;
  if (mutation.has_create()) NEARFS_TRY(Create(intent, first, manner));
  if (mutation.has_link()) NEARFS_TRY(Link(intent, first));
  if (mutation.has_remove()) NEARFS_TRY(Remove(intent, first));
  if (mutation.has_rename()) NEARFS_TRY(Rename(intent, first, directories.back().real));

  const Timestamp time = FromWire(mutation.time());
  RecordNames(intent);
  for (const File& directory : directories) {
    std::ignore = directory.real.SetTimes(std::nullopt, time);  // Only an owner may.
    manner.flusher.Add(directory.id, directory.real);
    Stamp(directory.id, time, /*content=*/true, manner);
  }
  if (!mutation.has_create()) Stamp(FileId{intent.subject()}, time, /*content=*/false, manner);
  Stamp(FileId{intent.victim()}, time, /*content=*/false, manner);
  return {};
}

Status Changer::ChangeFile(const state::Intent& intent, const Manner& manner) {
  const wire::Mutation& mutation = intent.mutation();
  NEARFS_ASSIGN(File file, tree_.Locate(FileId{intent.subject()}));
  const bool bytes = ChangesBytes(mutation);
  UniqueFd fd;
  if (bytes) {
    NEARFS_ASSIGN(fd, tree_.OpenForIo(file, O_WRONLY));
  }
  const Timestamp time = FromWire(mutation.time());
  const uint64_t old_size = file.real.attributes().size;
  Status status = ChangeContent(file.real, fd.get(), mutation);
  if (!status && mutation.has_write()) {
    std::ignore = ftruncate(fd.get(), static_cast<off_t>(old_size));  // Leave no half append.
  }
  if (bytes && !mutation.set_attributes().has_mtime()) {
    std::ignore = file.real.SetTimes(std::nullopt, time);
  }
  if (file.real.Restat()) manner.flusher.Add(file.id, file.real);
  const Attributes& now = file.real.attributes();
  if (!now.is_regular() && !now.is_directory() && !file.record.names().empty()) {
    const Result<File> parent = tree_.Locate(FileId{file.record.names(0).directory()});
    if (parent) manner.flusher.AddFileSystemOf(parent->id, parent->real);
  }
  // Also after a failure, which may have changed part. In a name log, a directory's new mtime may
  // stand for names that came and went.
  const bool names = manner.under_xlds && file.real.attributes().is_directory() &&
                     mutation.set_attributes().has_mtime();
  Stamp(file.id, time, bytes || names, manner);
  return status;
}

Status Changer::Create(const state::Intent& intent, const RealFile& directory,
                       const Manner& manner) {
  wire::Mutation::Create create = intent.mutation().create();
  if (!manner.under_xlds) Resolve(create, directory.attributes(), directory.ReadXattrs());
  const std::string& name = create.name().name();
  if (!manner.redo || !directory.Child(name)) NEARFS_TRY(MakeNode(directory.fd(), create));
  NEARFS_ASSIGN(RealFile file, directory.Child(name));
  const Attributes& found = file.attributes();
  const bool linked = found.nlink > 1 && !manner.under_xlds;  // A group may go on to link it.
  const bool filled = found.size > 0 && intent.contents().empty();
  const bool in_use = found.is_regular() && (filled || linked);
  if (found.type() != (create.mode() & S_IFMT) || in_use) return Fail(EEXIST);  // A direct edit.
  Status status = Furnish(file, create, FromWire(intent.mutation().time()));
  if (status) status = FillNew(file, intent);
  if (!status) {
    unlinkat(directory.fd(), name.c_str(), S_ISDIR(create.mode()) ? AT_REMOVEDIR : 0);
    return status;
  }
  manner.flusher.Add(FileId{create.file()}, file);
  std::ignore = file.Restat();
  tree_.Register(FileId{create.file()}, file, FromWire(intent.mutation().time()), /*empty=*/true);
  return {};
}

Status Changer::Link(const state::Intent& intent, const RealFile& directory) {
  const wire::Name& name = intent.mutation().link().name();
  if (Holds(directory, name, FileId{intent.subject()})) return {};
  NEARFS_ASSIGN(const File file, tree_.Locate(FileId{intent.subject()}));
  return CheckCall(linkat(AT_FDCWD, file.real.proc_path().c_str(), directory.fd(),
                          name.name().c_str(), AT_SYMLINK_FOLLOW),
                   "link");
}

Status Changer::Remove(const state::Intent& intent, const RealFile& directory) {
  const wire::Mutation::Remove& remove = intent.mutation().remove();
  if (const auto found = directory.Child(remove.name().name());
      !found && !IsAbsence(found.error())) {
    return Fail(found.error());
  }
  if (!Holds(directory, remove.name(), FileId{intent.victim()})) return {};
  if (Park(intent, directory, remove.name())) return {};
  return CheckCall(
      unlinkat(directory.fd(), remove.name().name().c_str(), remove.directory() ? AT_REMOVEDIR : 0),
      "remove");
}

Status Changer::Rename(const state::Intent& intent, const RealFile& from, const RealFile& to) {
  const wire::Mutation::Rename& rename = intent.mutation().rename();
  const FileId subject{intent.subject()};
  const FileId victim{intent.victim()};
  if (Holds(to, rename.to(), subject)) return {};
  if (!Holds(from, rename.from(), subject)) return Fail(ENOENT);
  if (rename.exchange()) return Exchange(intent, from, to);
  if (to.Child(rename.to().name()) && !Holds(to, rename.to(), victim)) return Fail(EEXIST);
  const bool parked = Park(intent, to, rename.to());
  Status status = CheckCall(
      renameat(from.fd(), rename.from().name().c_str(), to.fd(), rename.to().name().c_str()),
      "rename");
  if (!status && parked) parking_.Release(victim);
  return status;
}

Status Changer::Exchange(const state::Intent& intent, const RealFile& from, const RealFile& to) {
  const wire::Mutation::Rename& rename = intent.mutation().rename();
  if (!Holds(to, rename.to(), FileId{intent.victim()})) return Fail(ENOENT);
  return CheckCall(renameat2(from.fd(), rename.from().name().c_str(), to.fd(),
                             rename.to().name().c_str(), RENAME_EXCHANGE),
                   "exchange");
}

bool Changer::Holds(const RealFile& directory, const wire::Name& name, FileId id) {
  const auto record = catalog_.Get(rows::File(id));
  const auto real = directory.Child(name.name());
  return record && real && real->Is(record->identity());
}

// Where parking fails the change still goes ahead, and the file's users get ESTALE.
bool Changer::Park(const state::Intent& intent, const RealFile& directory, const wire::Name& name) {
  if (!intent.park_victim()) return false;
  const Status status = parking_.Shelter(FileId{intent.victim()}, directory, name.name(),
                                         /*move=*/intent.mutation().has_remove());
  if (!status) spdlog::warn("{}", status.error().Message());
  return status.has_value();
}

void Changer::RecordNames(const state::Intent& intent) {
  const FileId subject{intent.subject()};
  const FileId victim{intent.victim()};
  const wire::Name* set = NameSet(intent.mutation());
  const wire::Name* removed = NameRemoved(intent.mutation());
  if (intent.mutation().rename().exchange()) {
    tree_.Rename(subject, *removed, *set);
    tree_.Rename(victim, *set, *removed);
    return;
  }
  if (intent.park_victim()) parking_.Record(victim);
  if (victim != kNoFile) tree_.DropName(victim, set != nullptr ? *set : *removed);
  if (set != nullptr) tree_.AddName(subject, *set);
  if (set != nullptr && removed != nullptr) tree_.DropName(subject, *removed);
}

void Changer::Stamp(FileId id, Timestamp time, bool content, const Manner& manner) {
  if (id == kNoFile) return;
  Result<File> file = tree_.Locate(id);
  if (!file) return;
  state::File& record = file->record;
  *record.mutable_ctime() = ToWire(std::max(time, FromWire(record.ctime())));
  if (!manner.under_xlds) {
    record.set_version(Raw(catalog_.New<Version>()));
    if (content) record.set_content_version(record.version());
  } else if (const auto xld = catalog_.Get(rows::Xld(id)); xld && content) {
    record.set_content_version(xld->number());
  }
  tree_.Remember(*file);
}

}  // namespace nearfs::origin
