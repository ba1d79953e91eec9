#include <utility>

#include "cache/authority.h"
#include "cache/operations.h"
#include "cache/pending.h"

namespace nearfs::cache::op {
namespace {

wire::Name ToWire(const Name& name) {
  wire::Name out;
  out.set_directory(Raw(name.directory));
  out.set_name(name.name);
  return out;
}

// The file that had this name when we last knew, or nothing.
std::optional<FileId> Recollect(Core& core, const Name& name) {
  const Nodes::Locked directory = core.nodes.Lock(name.directory);
  return directory->directory ? directory->directory->Find(name.name) : std::nullopt;
}

// Promises that a file about to lose its name stays closed, which spares the origin from keeping
// it. Returns the file, or none if it is open.
FileId KeepClosed(Core& core, FileId file) {
  const Nodes::Locked node = core.nodes.Find(file);
  if (!node || node->opens.all > 0) return kNoFile;
  ++node->opens.removals;
  return file;
}

// For a name that our own change has just set.
Entry EntryFor(Core& core, const Node& directory, Node& file, const Name& name) {
  file.name = name.name;
  file.parent = directory.id;
  const bool known = directory.directory && directory.directory->Find(name.name) == file.id;
  return {.stat = StatFor(core, file), .ttl = known ? SubLease(core, directory) : Duration()};
}

// Waits until a file's changes so far are at the origin.
class Shipping {
 public:
  // False while the call is parked.
  Result<bool> Await(Core& core, Call& call, FileId file) {
    if (!done_.started()) {
      if (const Nodes::Locked node = core.nodes.Find(file); !node || !node->dirt.any) return true;
      core.write_back.Flush(file, done_.Start(call));
      core.waiting.Note(call, file, Lack::kWriteBack);
    }
    if (done_.get() == nullptr) return false;
    NEARFS_TRY(*done_.get());
    return true;
  }

 private:
  Pending<Status> done_;
};

// The file that is about to lose a name.
class Victim {
 public:
  // The file to promise as not open, or nothing while the call is parked.
  Result<std::optional<FileId>> Prepare(Core& core, Call& call, const Name& name) {
    const FileId file = Recollect(core, name).value_or(kNoFile);
    bool linked = false;
    if (const Nodes::Locked node = core.nodes.Find(file)) linked = node->attributes.nlink > 1;
    // Its other names may be out of the origin's sight, and must not miss its changes.
    if (linked) {
      NEARFS_ASSIGN(const bool shipped, shipping_.Await(core, call, file));
      if (!shipped) return std::nullopt;
    }
    return KeepClosed(core, file);
  }

 private:
  Shipping shipping_;
};

// Sends a Create, and gives the new file's id once it is answered.
class Creation {
 public:
  // Nothing while the call is parked.
  Result<std::optional<FileId>> Await(Core& core, Call& call, const Name& name,
                                      const NewFile& file) {
    if (change_.sent()) {
      NEARFS_ASSIGN(const wire::Answer* answer, change_.Answer());
      return answer == nullptr ? std::nullopt : std::optional(id_);
    }
    NEARFS_TRY(CheckName(name.name));
    NEARFS_TRY(CheckUsable(core, *core.nodes.Lock(name.directory)));
    const std::optional<FileId> id = core.folder.NewFileId();
    if (!id) {
      core.waiting.ParkAll(call, name.directory, Lack::kLease);
      return std::nullopt;
    }
    wire::Mutation mutation;
    wire::Mutation::Create& create = *mutation.mutable_create();
    *create.mutable_name() = ToWire(name);
    create.set_file(Raw(id_ = *id));
    create.set_mode(file.mode);
    create.set_uid(call.caller().uid);
    create.set_gid(call.caller().gid);
    create.set_rdev(file.rdev);
    create.set_target(file.target);
    change_.Send(core, call, std::move(mutation),
                 {.file = name.directory, .want_xld = core.mode == Mode::kWriteBack});
    return std::nullopt;
  }

 private:
  SynchronousChange change_;
  FileId id_{};
};

// Whether the caller may open the file for sure, without knowing its other groups.
bool SurelyMayOpen(const Caller& caller, const Attributes& file, const OpenMode& mode) {
  const uint32_t wanted = (mode.read ? S_IROTH : 0) | (mode.write || mode.truncate ? S_IWOTH : 0);
  uint32_t allowed = file.mode & (file.mode >> 3);
  if (caller.gid == file.gid) allowed = file.mode >> 3;
  if (caller.uid == file.uid) allowed = file.mode >> 6;
  return caller.uid == 0 || (allowed & wanted) == wanted;
}

// Another site may make the name first. The kernel would try again on ESTALE, but only once, so
// without O_EXCL we open that file ourselves.
class CreateAttempt {
 public:
  CreateAttempt(Core& core, Name name, uint32_t mode, OpenMode open,
                Reply<const Entry&, const Opened&> reply)
      : core_(core), name_(std::move(name)), mode_(mode), open_(open), reply_(std::move(reply)) {}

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
    NEARFS_ASSIGN(const auto id, creation_.Await(core_, call, name_, {.mode = mode_}));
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
    } else if (found_->attributes.is_regular() &&
               SurelyMayOpen(call.caller(), found_->attributes, open_)) {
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
      inner_ = Lookup(core_, name_, [found = found_](const Entry& entry) { *found = entry.stat; });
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
  uint32_t mode_;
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

class RenameAttempt {
 public:
  RenameAttempt(Core& core, Name from, Name to, bool no_replace, Reply<bool> reply)
      : core_(core),
        from_(std::move(from)),
        to_(std::move(to)),
        no_replace_(no_replace),
        reply_(std::move(reply)) {}

  Step operator()(Call& call) {
    if (!change_.sent()) return Send(call);
    NEARFS_ASSIGN(const wire::Answer* answer, change_.Answer());
    if (answer == nullptr) return Progress::kParked;
    if (const Nodes::Locked moved = core_.nodes.Find(source_)) {
      moved->name = to_.name;
      if (!moved->attributes.is_directory()) moved->parent = to_.directory;
    }
    const Nodes::Locked directory = core_.nodes.Lock(to_.directory);
    reply_(SubLease(core_, *directory) == kMaxSubLease && directory->directory &&
           directory->directory->Find(to_.name) == source_);
    return Progress::kDone;
  }

 private:
  Step Send(Call& call) {
    NEARFS_TRY(CheckName(to_.name));
    if (source_ == kNoFile) source_ = Recollect(core_, from_).value_or(kNoFile);
    if (source_ == kNoFile) {
      const Nodes::Locked directory = core_.nodes.Lock(from_.directory);
      NEARFS_ASSIGN(const auto found, core_.acquirer.Resolve(call, *directory, from_.name));
      if (!found) return Progress::kParked;
      if (*found == kNoFile) return Fail(ENOENT);
      source_ = *found;
    }
    // Otherwise the loss of this cache would leave an empty file where a good one stood.
    if (!no_replace_ && Recollect(core_, to_) != kNoFile) {
      NEARFS_ASSIGN(const bool shipped, shipping_.Await(core_, call, source_));
      if (!shipped) return Progress::kParked;
    }
    NEARFS_ASSIGN(const auto closed, victim_.Prepare(core_, call, to_));
    if (!closed) return Progress::kParked;
    wire::Mutation mutation;
    *mutation.mutable_rename()->mutable_from() = ToWire(from_);
    *mutation.mutable_rename()->mutable_to() = ToWire(to_);
    mutation.mutable_rename()->set_no_replace(no_replace_);
    return change_.Send(core_, call, std::move(mutation),
                        {.file = from_.directory, .not_open = *closed});
  }

  Core& core_;
  Name from_;
  Name to_;
  bool no_replace_;
  Reply<bool> reply_;
  FileId source_{};
  Shipping shipping_;
  Victim victim_;
  SynchronousChange change_;
};

}  // namespace

Attempt Make(Core& core, Name name, NewFile file, Reply<const Entry&> reply) {
  return [&core, name = std::move(name), file = std::move(file), reply = std::move(reply),
          creation = Creation()](Call& call) mutable -> Step {
    NEARFS_ASSIGN(const auto id, creation.Await(core, call, name, file));
    return id ? ReplyWithEntry(core, *id, name, reply) : Progress::kParked;
  };
}

Attempt Create(Core& core, Name name, uint32_t mode, OpenMode open,
               Reply<const Entry&, const Opened&> reply) {
  return CreateAttempt(core, std::move(name), (mode & kPermissionBits) | S_IFREG, open,
                       std::move(reply));
}

Attempt Link(Core& core, FileId file, Name name, Reply<const Entry&> reply) {
  return [&core, file, name = std::move(name), reply = std::move(reply),
          change = SynchronousChange()](Call& call) mutable -> Step {
    if (!change.sent()) {
      wire::Mutation mutation;
      *mutation.mutable_link()->mutable_name() = ToWire(name);
      mutation.mutable_link()->set_file(Raw(file));
      return change.Send(core, call, std::move(mutation), {.file = name.directory});
    }
    NEARFS_ASSIGN(const wire::Answer* answer, change.Answer());
    return answer == nullptr ? Progress::kParked : ReplyWithEntry(core, file, name, reply);
  };
}

Attempt Remove(Core& core, Name name, bool directory, Reply<> reply) {
  return [&core, name = std::move(name), directory, reply = std::move(reply), victim = Victim(),
          change = SynchronousChange()](Call& call) mutable -> Step {
    if (!change.sent()) {
      NEARFS_ASSIGN(const auto closed, victim.Prepare(core, call, name));
      if (!closed) return Progress::kParked;
      wire::Mutation mutation;
      *mutation.mutable_remove()->mutable_name() = ToWire(name);
      mutation.mutable_remove()->set_directory(directory);
      return change.Send(core, call, std::move(mutation),
                         {.file = name.directory, .not_open = *closed});
    }
    NEARFS_ASSIGN(const wire::Answer* answer, change.Answer());
    if (answer == nullptr) return Progress::kParked;
    reply();
    return Progress::kDone;
  };
}

Attempt Rename(Core& core, Name from, Name to, bool no_replace, Reply<bool> reply) {
  return RenameAttempt(core, std::move(from), std::move(to), no_replace, std::move(reply));
}

}  // namespace nearfs::cache::op
