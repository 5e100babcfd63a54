#include "jit/codegen/frame.hpp"

#include <llvm/IR/MDBuilder.h>

#include "jit/codegen/kernel.hpp"

namespace loopcast::tiling {
namespace {

using llvm::Value;

enum EntryArgument : std::uint8_t { values_argument, footprints_argument, scalars_argument, scratch_argument };

llvm::Function* declare(llvm::Module& module, const std::string& name, int integers) {
  llvm::LLVMContext& context = module.getContext();
  std::vector<llvm::Type*> types(4, llvm::PointerType::get(context, 0));
  types.resize(types.size() + integers, llvm::Type::getInt64Ty(context));
  auto* function = llvm::Function::Create(
      llvm::FunctionType::get(llvm::Type::getVoidTy(context), types, false),
      integers == 0 ? llvm::Function::ExternalLinkage : llvm::Function::InternalLinkage, name, module);
  function->setDoesNotThrow();
  return function;
}

}  // namespace

Frame::Frame(KernelModule& kernel, const std::string& name, int integers)
    : Emitter(declare(kernel.session.module(), name, integers)), kernel(kernel) {
  for (std::size_t k = 0; k < kernel.tile.parameters.size(); ++k) {
    names[kernel.tile.parameters[k]] = field(values_argument, k * sizeof(std::int64_t), getInt64Ty());
  }
  llvm::FastMathFlags flags;
  flags.setAllowContract(kernel.program.float_mode == FloatMode::relaxed);
  setFastMathFlags(flags);
  if (!kernel.alias_scopes.empty()) return;
  llvm::MDBuilder metadata(getContext());
  llvm::MDNode* domain = metadata.createAnonymousAliasScopeDomain();
  for (const auto& [access, footprint] : kernel.tile.footprint_of) {
    if (!kernel.alias_scopes.contains(footprint))
      kernel.alias_scopes[footprint] = metadata.createAnonymousAliasScope(domain);
  }
  for (const auto& [statement, references] : kernel.references) {
    for (const Reference& reference : references) {
      if (!reference.swap) continue;
      // By value, since the loop changes the entries.
      llvm::MDNode* const partners = kernel.alias_scopes.at(reference.swap->footprint);
      for (auto& [footprint, scope] : kernel.alias_scopes) {
        if (scope == partners) scope = kernel.alias_scopes.at(reference.footprint);
      }
    }
  }
}

llvm::Type* Frame::type_of(Type type, int lanes) {
  llvm::Type* element = type == Type::f64   ? getDoubleTy()
                        : type == Type::f32 ? getFloatTy()
                                            : getIntNTy(8 * size_of(type));
  return lanes == 1 ? element : llvm::FixedVectorType::get(element, lanes);
}

Value* Frame::field(int array, std::size_t offset, llvm::Type* type) {
  Value*& value = fields_[{array, offset}];
  if (!value) {
    value =
        at_entry([&] { return CreateLoad(type, CreateConstGEP1_64(getInt8Ty(), function()->getArg(array), offset)); });
  }
  return value;
}

Value* Frame::argument(int position, Type type) {
  const std::size_t start = position * sizeof(Scalar);
  if (is_floating(type)) {
    return CreateFPTrunc(field(scalars_argument, start + offsetof(Scalar, real), getDoubleTy()), type_of(type));
  }
  return CreateTrunc(field(scalars_argument, start + offsetof(Scalar, integer), getInt64Ty()), type_of(type));
}

void Frame::call(llvm::Function* callee, const Values& integers) {
  Values arguments;
  for (int k = values_argument; k <= scratch_argument; ++k) arguments.push_back(function()->getArg(k));
  arguments.insert(arguments.end(), integers.begin(), integers.end());
  CreateCall(callee, arguments);
}

Value* Frame::stride(int footprint, std::size_t dimension) {
  const std::size_t offset = offsetof(FootprintAddress, strides) + (dimension * sizeof(std::int64_t));
  return field(footprints_argument, (footprint * sizeof(FootprintAddress)) + offset, getInt64Ty());
}

Value* Frame::address_of(const Reference& reference, const Values& point) {
  const auto of_footprint = [&](std::size_t offset, llvm::Type* type) {
    const auto of = [&](int footprint) {
      return field(footprints_argument, (footprint * sizeof(FootprintAddress)) + offset, type);
    };
    if (!reference.swap) return of(reference.footprint);
    return pick(is_swapped(*reference.swap, point), of(reference.swap->footprint), of(reference.footprint));
  };
  Value* address = of_footprint(offsetof(FootprintAddress, origin), getPtrTy());
  for (std::size_t d = 0; d < reference.subscripts.size(); ++d) {
    Value* offset = value_of(reference.subscripts[d], point);
    if (d + 1 < reference.subscripts.size()) {
      Value* stride = of_footprint(offsetof(FootprintAddress, strides) + (d * sizeof(std::int64_t)), getInt64Ty());
      match({&offset, &stride});
      offset = CreateMul(offset, stride);
    }
    address = CreateGEP(type_of(reference.type), address, offset);
  }
  return address;
}

llvm::Instruction* Frame::store_uncached(Value* vector, Value* address) {
  kernel.has_uncached_stores = true;
  llvm::Instruction* write =
      CreateAlignedStore(vector, address, llvm::Align(vector->getType()->getPrimitiveSizeInBits() / 8));
  write->setMetadata(llvm::LLVMContext::MD_nontemporal,
                     llvm::MDNode::get(getContext(), llvm::ConstantAsMetadata::get(getInt32(1))));
  return write;
}

void Frame::prefetch(Value* address, bool is_write) {
  constexpr int keep_close = 3;
  constexpr int data = 1;
  CreateIntrinsic(llvm::Intrinsic::prefetch, {getPtrTy()},
                  {address, getInt32(is_write ? 1 : 0), getInt32(keep_close), getInt32(data)});
}

Value* Frame::within(int footprint, llvm::Instruction* access) {
  std::vector<llvm::Metadata*> others;
  for (const auto& [other, scope] : kernel.alias_scopes) {
    if (scope != kernel.alias_scopes.at(footprint)) others.push_back(scope);
  }
  access->setMetadata(llvm::LLVMContext::MD_alias_scope,
                      llvm::MDNode::get(getContext(), kernel.alias_scopes.at(footprint)));
  access->setMetadata(llvm::LLVMContext::MD_noalias, llvm::MDNode::get(getContext(), others));
  return access;
}

}  // namespace loopcast::tiling
