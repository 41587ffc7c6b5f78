import { Body, type Type, ValidationPipe, type ValidationPipeOptions } from '@nestjs/common';

/**
 * A validated body. tsx emits no decorator metadata, so the class is named here, as is each dependency with `@Inject`.
 * Under the Nest CLI, `@Body() note: Note` and a global ValidationPipe do the same.
 */
export function BodyOf(expectedType: Type, options: ValidationPipeOptions = {}): ParameterDecorator {
  return Body(new ValidationPipe({ expectedType, whitelist: true, forbidNonWhitelisted: true, ...options }));
}
