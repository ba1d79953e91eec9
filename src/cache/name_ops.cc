#include <utility>

#include "cache/authority.h"
#include "cache/local_names.h"
#include "cache/name_change.h"
#include "cache/operations.h"

namespace nearfs::cache::op {
namespace {

wire::Name ToWire(const Name& name) {
  wire::Name out;
  out.set_directory(Raw(name.directory));
  out.set_name(name.name);
  return out;
}

// For a name that our own change has just set.
Entry EntryFor(Core& core, const Node& directory, Node& file, const Name& name) {
  file.name = name.name;
  file.parent = directory.id;
  const bool known = directory.directory && directory.directory->Find(name.name) == file.id;
  return {.stat = StatFor(core, file), .ttl = known ? SubLease(core, directory) : Duration()};
}

// Makes a file, and gives its id.
class Creation {
 public:
  // Nothing while the call is parked.
  Result<std::optional<FileId>> Await(Core& core, Call& call, const Name& name,
                                      const NewFile& file) {
    if (!change_) {
      const std::optional<FileId> id = core.folder.NewFileId();
      if (!id) {
        NEARFS_TRY(CheckUsable(core, *core.nodes.Lock(name.directory)));
        core.waiting.ParkAll(call, name.directory, Lack::kLease);
        return std::nullopt;
      }
      wire::Mutation mutation;
      wire::Mutation::Create& create = *mutation.mutable_create();
      *create.mutable_name() = ToWire(name);
      create.set_file(Raw(id_ = *id));
      create.set_mode(file.mode);
      create.set_umask(file.umask);
      create.set_uid(call.caller().uid);
      create.set_gid(call.caller().gid);
      create.set_rdev(file.rdev);
      create.set_target(file.target);
      change_.emplace(std::move(mutation));
    }
    NEARFS_ASSIGN(const Progress progress, change_->Run(core, call));
    return progress == Progress::kDone ? std::optional(id_) : std::nullopt;
  }

 private:
  std::optional<NameChange> change_;
  FileId id_{};
};

// Whether the caller may open the file for sure, without knowing its other groups or any ACL.
bool SurelyMayOpen(const Caller& caller, const Stat& stat, const OpenMode& mode) {
  const Attributes& file = stat.attributes;
  const uint32_t wanted = (mode.read ? S_IROTH : 0) | (mode.write || mode.truncate ? S_IWOTH : 0);
  uint32_t allowed = file.mode & (file.mode >> 3);
  if (caller.gid == file.gid) allowed = file.mode >> 3;
  if (stat.has_acl) allowed = 0;
  if (caller.uid == file.uid) allowed = file.mode >> 6;
  return caller.uid == 0 || (allowed & wanted) == wanted;
}

// Another site may make the name first. The kernel would try again on ESTALE, but only once, so
// without O_EXCL we open that file ourselves.
class CreateAttempt {
 public:
  CreateAttempt(Core& core, Name name, NewFile file, OpenMode open,
                Reply<const Entry&, const Opened&> reply)
      : core_(core),
        name_(std::move(name)),
        file_(std::move(file)),
        open_(open),
        reply_(std::move(reply)) {}

  Step operator()(Call& call) {
    for (;;) {
      const Stage stage = stage_;
      Step step = stage == Stage::kCreate ? Make(call) : inner_(call);
      if (step == Progress::kParked) return step;
      if (!step) {
        const int code = step.error().code;
        const bool raced =
            stage == Stage::kCreate ? code == EEXIST && !open_.exclusive : code == ESTALE && !made_;
        if (!raced || ++races_ > kMaxRaces) return step;
        Enter(Stage::kLookup);
      } else if (stage == Stage::kOpen) {
        return step;
      } else {
        NEARFS_TRY(Advance(call, stage));
      }
    }
  }

 private:
  enum class Stage : uint8_t { kCreate, kLookup, kTruncate, kOpen };
  static constexpr int kMaxRaces = 100;

  Step Make(Call& call) {
    NEARFS_ASSIGN(const auto id, creation_.Await(core_, call, name_, file_));
    if (!id) return Progress::kParked;
    made_ = true;
    found_->file = *id;
    return Progress::kDone;
  }

  Status Advance(const Call& call, Stage finished) {
    if (finished != Stage::kLookup) {
      Enter(Stage::kOpen);
    } else if (found_->file == kNoFile) {
      Enter(Stage::kCreate);
    } else if (found_->attributes.is_regular() && SurelyMayOpen(call.caller(), *found_, open_)) {
      Enter(open_.truncate ? Stage::kTruncate : Stage::kOpen);
    } else {
      return Fail(ESTALE);  // The kernel knows the rules.
    }
    return {};
  }

  void Enter(Stage stage) {
    stage_ = stage;
    creation_ = {};
    if (stage == Stage::kLookup) {
      inner_ = Lookup(core_, name_, [found = found_](const Entry& entry) {
        *found = entry.stat;
        if (entry.provisional) found->attributes = {};
      });
    } else if (stage == Stage::kTruncate) {
      inner_ = SetAttributes(core_, found_->file, {.size = 0}, [](const Stat&) {});
    } else if (stage == Stage::kOpen) {
      inner_ = Open(core_, found_->file, open_, name_.directory,
                    [&core = core_, name = name_, reply = reply_](Node& file, const Node* directory,
                                                                  const Opened& opened) {
                      reply(EntryFor(core, *directory, file, name), opened);
                    });
    }
  }

  Core& core_;
  Name name_;
  NewFile file_;
  OpenMode open_;
  Reply<const Entry&, const Opened&> reply_;
  Stage stage_ = Stage::kCreate;
  Creation creation_;
  Attempt inner_;
  std::shared_ptr<Stat> found_ = std::make_shared<Stat>();
  bool made_ = false;
  int races_ = 0;
};

Step ReplyWithEntry(Core& core, FileId id, const Name& name, const Reply<const Entry&>& reply) {
  const auto [directory, file] = core.nodes.LockPair(name.directory, id);
  // Only if the answer was lost, and another site removed the file before it was repeated.
  if (!file->described) return Fail(ENOENT);
  reply(EntryFor(core, *directory, *file, name));
  return Progress::kDone;
}

// Notes the new name of the file that has it. False if that is not known.
bool Rechristen(Core& core, const Name& name) {
  const FileId moved = Recollect(core, ToWire(name)).value_or(kNoFile);
  if (const Nodes::Locked node = core.nodes.Find(moved)) {
    node->name = name.name;
    if (!node->attributes.is_directory()) node->parent = name.directory;
  }
  return moved != kNoFile;
}

// Makes a change, and then runs `finish`.
template <typename Finish>
Attempt After(Core& core, wire::Mutation mutation, Finish finish) {
  return [&core, change = NameChange(std::move(mutation)),
          finish = std::move(finish)](Call& call) mutable -> Step {
    Step step = change.Run(core, call);
    return step == Progress::kDone ? finish() : step;
  };
}

}  // namespace

Attempt Make(Core& core, Name name, NewFile file, Reply<const Entry&> reply) {
  return [&core, name = std::move(name), file = std::move(file), reply = std::move(reply),
          creation = Creation()](Call& call) mutable -> Step {
    NEARFS_ASSIGN(const auto id, creation.Await(core, call, name, file));
    return id ? ReplyWithEntry(core, *id, name, reply) : Progress::kParked;
  };
}

Attempt Create(Core& core, Name name, NewFile file, OpenMode open,
               Reply<const Entry&, const Opened&> reply) {
  file.mode = (file.mode & kPermissionBits) | S_IFREG;
  return CreateAttempt(core, std::move(name), std::move(file), open, std::move(reply));
}

Attempt Link(Core& core, FileId file, Name name, Reply<const Entry&> reply) {
  wire::Mutation mutation;
  *mutation.mutable_link()->mutable_name() = ToWire(name);
  mutation.mutable_link()->set_file(Raw(file));
  return After(core, std::move(mutation),
               [&core, file, name = std::move(name), reply = std::move(reply)] {
                 return ReplyWithEntry(core, file, name, reply);
               });
}

Attempt Remove(Core& core, Name name, bool directory, Reply<> reply) {
  wire::Mutation mutation;
  *mutation.mutable_remove()->mutable_name() = ToWire(name);
  mutation.mutable_remove()->set_directory(directory);
  return After(core, std::move(mutation), [reply = std::move(reply)]() -> Step {
    reply();
    return Progress::kDone;
  });
}

Attempt Rename(Core& core, Name from, Name to, RenameMode mode, Reply<bool> reply) {
  wire::Mutation mutation;
  *mutation.mutable_rename()->mutable_from() = ToWire(from);
  *mutation.mutable_rename()->mutable_to() = ToWire(to);
  mutation.mutable_rename()->set_no_replace(mode == RenameMode::kNoReplace);
  mutation.mutable_rename()->set_exchange(mode == RenameMode::kExchange);
  return After(core, std::move(mutation),
               [&core, mode, from = std::move(from), to = std::move(to),
                reply = std::move(reply)]() -> Step {
                 if (mode == RenameMode::kExchange) Rechristen(core, from);
                 const bool known = Rechristen(core, to) && mode != RenameMode::kExchange;
                 const Nodes::Locked directory = core.nodes.Lock(to.directory);
                 reply(known && SubLease(core, *directory) == kMaxSubLease);
                 return Progress::kDone;
               });
}

}  // namespace nearfs::cache::op
