// Two peers say anything at all to a real origin. It must not stop, touch what lies outside its
// export, show its hidden folder, or change anything for peers that are read-only.

#include <array>
#include <string>
#include <string_view>
#include <vector>

#include <google/protobuf/reflection.h>

#include "engines/origin_rig.h"
#include "nearfs/base/check.h"
#include "nearfs/model/dialect.h"
#include "nearfs/model/protocol.h"

namespace nearfs::origin {
namespace {

using google::protobuf::Message;
using Field = google::protobuf::FieldDescriptor;

constexpr int kMaxNesting = 6;
constexpr auto kNames =
    std::to_array<std::string_view>({"file", "dir", "escape", "trap", "new", "other", "canary", "",
                                     ".", "..", "../outside", "../outside/canary", "escape/canary",
                                     ".nearfs-unlinked", "user.x", "system.posix_acl_access"});
constexpr auto kNumbers = std::to_array<uint64_t>(
    {0, 1, 2, 3, 0100644, 040755, 0120777, 010644, 04777, 4096, UINT32_MAX, INT64_MAX, UINT64_MAX});

// Makes messages from the fuzzer's bytes, by their descriptors, so that new fields are covered too.
// Its numbers are mostly those that the origin has told, which no fuzzer would guess.
class Composer {
 public:
  explicit Composer(std::string_view bytes) : bytes_(bytes) {}

  bool done() const { return bytes_.empty(); }

  uint8_t Byte() {
    const uint8_t byte = done() ? 0 : bytes_.front();
    bytes_.remove_prefix(done() ? 0 : 1);
    return byte;
  }

  void Learn(const wire::ToCache& message) {
    if (message.has_attached()) {
      const uint64_t first = FirstUnder(IdPrefix{message.attached().id_prefix()}, 0);
      known_.insert(known_.end(), {first + 1, first + 2});
    }
    for (const wire::Grant& grant : message.answer().grants()) {
      if (!grant.fresh()) continue;
      known_.push_back(grant.file());
      if (grant.level() == wire::LEVEL_EXCLUSIVE) known_.push_back(grant.number());
    }
  }

  void Fill(Message& message, int depth = 0) {
    const auto& type = *message.GetDescriptor();
    for (int i = 0; i < type.real_oneof_decl_count(); ++i) {
      const auto& choice = *type.oneof_decl(i);
      Set(message, choice.field(Byte() % choice.field_count()), depth);
    }
    for (int i = 0; i < type.field_count(); ++i) {
      const Field* field = type.field(i);
      if (field->real_containing_oneof() != nullptr) continue;
      const int count = field->is_repeated() ? Byte() % 3 : Byte() % 4 != 0;
      for (int added = 0; added < count; ++added) Set(message, field, depth);
    }
  }

 private:
  uint64_t Number() {
    const uint8_t byte = Byte();
    return byte < 128 ? kNumbers[byte % kNumbers.size()] : known_[byte % known_.size()];
  }

  void Set(Message& message, const Field* field, int depth) {
    using Reflection = google::protobuf::Reflection;
    const Reflection& reflection = *message.GetReflection();
    const auto put = [&](auto set, auto add, auto value) {
      (reflection.*(field->is_repeated() ? add : set))(&message, field, value);
    };
    switch (field->cpp_type()) {
      case Field::CPPTYPE_BOOL:
        return put(&Reflection::SetBool, &Reflection::AddBool, Byte() % 4 == 0);
      case Field::CPPTYPE_ENUM:
        return put(&Reflection::SetEnumValue, &Reflection::AddEnumValue, Byte() % 5);
      case Field::CPPTYPE_UINT32:
        return put(&Reflection::SetUInt32, &Reflection::AddUInt32, static_cast<uint32_t>(Number()));
      case Field::CPPTYPE_UINT64:
        return put(&Reflection::SetUInt64, &Reflection::AddUInt64, Number());
      case Field::CPPTYPE_INT64:
        return put(&Reflection::SetInt64, &Reflection::AddInt64, static_cast<int64_t>(Number()));
      case Field::CPPTYPE_STRING:
        return put(&Reflection::SetString, &Reflection::AddString,
                   std::string(kNames[Byte() % kNames.size()]));
      case Field::CPPTYPE_MESSAGE:
        if (depth >= kMaxNesting) return;
        return Fill(field->is_repeated() ? *reflection.AddMessage(&message, field)
                                         : *reflection.MutableMessage(&message, field),
                    depth + 1);
      default:
        return;
    }
  }

  std::string_view bytes_;
  std::vector<uint64_t> known_ = {Raw(kRootId)};
};

class Talker {
 public:
  Talker(Rig& rig, const wire::Restrictions& restrictions)
      : caller_(rig.Connect(restrictions, OwnDialect())) {
    wire::ToOrigin message;
    message.mutable_request()->mutable_list()->set_directory(Raw(kRootId));
    caller_.Say(message);
    rig.Settle();
  }

  // Mostly with the numbers without which a message would go no further.
  void Talk(Composer& composer) {
    wire::ToOrigin message;
    composer.Fill(message);
    if (composer.Byte() % 8 != 0) {
      message.clear_more();
      if (message.has_attach()) return;
      if (message.has_request()) message.mutable_request()->set_id(++last_request_);
      if (message.has_batch()) message.mutable_batch()->set_number(++last_batch_);
    }
    caller_.Say(message);
  }

  // Gives back what is recalled, so that not everything ends up waiting.
  void Listen(Composer& composer) {
    wire::ToOrigin reply;
    for (const wire::ToCache& message : std::exchange(caller_.heard, {})) {
      composer.Learn(message);
      for (const wire::Recall& recall : message.recalls().recalls()) {
        wire::Return& returned = *reply.mutable_returns()->add_returns();
        returned.set_file(recall.file());
        returned.set_number(recall.number());
        returned.set_open(composer.Byte() % 2 == 0);
      }
      const wire::Answer& answer = message.answer();
      if (answer.grants().empty() || FileId{answer.grants(0).file()} != kRootId) continue;
      for (const wire::Entry& entry : answer.page().entries()) {
        NEARFS_CHECK(entry.name() != kHiddenFolder);
      }
    }
    if (reply.has_returns()) caller_.Say(reply);
  }

 private:
  Rig::Caller& caller_;
  uint64_t last_request_ = 0;
  uint64_t last_batch_ = 0;
};

void Converse(std::string_view bytes) {
  Composer composer(bytes);
  wire::Restrictions restrictions;
  restrictions.set_read_only(composer.Byte() % 8 == 0);
  restrictions.set_squash_root(composer.Byte() % 4 == 0);
  Rig rig;
  const auto outside = rig.Snapshot("outside");
  const auto inside = rig.Snapshot("export");
  std::array talkers = {Talker(rig, restrictions), Talker(rig, restrictions)};
  while (!composer.done()) {
    for (Talker& talker : talkers) talker.Listen(composer);
    talkers[composer.Byte() % 4 == 0].Talk(composer);
    rig.Settle();
  }
  rig.scheduler.RunFor(std::chrono::seconds(2));
  NEARFS_CHECK(rig.Snapshot("outside") == outside);
  NEARFS_CHECK(!restrictions.read_only() || rig.Snapshot("export") == inside);
}

}  // namespace
}  // namespace nearfs::origin

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name.
extern "C" int LLVMFuzzerTestOneInput(const char* data, size_t size) {
  nearfs::origin::Converse({data, size});
  return 0;
}
